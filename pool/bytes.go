package pool

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/pagepool/pagepool/latch"
)

// A ByteView is a [File] as an [io.ReaderAt] and an [io.WriterAt], for records
// that do not care about page bounds. It is safe for concurrent use. A call is
// atomic within each page that it touches, but not across pages. After
// [File.Sync] the stored file has exactly the view's Size.
type ByteView struct {
	file *File
	ctx  context.Context
}

// Bytes returns a view whose calls all wait under ctx. It is refused on a file
// with checksums or a Seal hook, whose pages are not all the caller's bytes.
func (f *File) Bytes(ctx context.Context) (*ByteView, error) {
	err := f.usable()
	if o := &f.options; err == nil && (o.Checksums || o.Seal != nil) {
		err = fmt.Errorf("%w: its pages hold checksums", ErrInvalid)
	}
	if err != nil {
		return nil, f.opError("view the bytes of", err)
	}
	return &ByteView{file: f, ctx: ctx}, nil
}

// Size returns the length in bytes. Taking the last page for writing, other than
// through a view, rounds it up to a whole page.
func (v *ByteView) Size() int64 { return v.file.size.Load() }

// locate returns the page that holds the byte at off, and its place there.
func (v *ByteView) locate(off int64) (PageNo, int) {
	p := v.file.pool
	return PageNo(off >> p.shift), int(off & int64(p.PageSize()-1))
}

func (v *ByteView) checkSpan(off int64, length int) error {
	if off < 0 {
		return fmt.Errorf("%w: offset is %d", ErrInvalid, off)
	}
	if most := v.file.offset(v.file.maxPages()); off > most-int64(length) {
		return fmt.Errorf("%w: a file has at most %d bytes", ErrOutOfRange, most)
	}
	return nil
}

func (v *ByteView) lock(m latch.Mode) error {
	l := &v.file.byteOps
	if _, ok := l.Try(m); ok {
		return nil
	}
	return v.file.pool.acquire(v.ctx, l, m)
}

// ReadAt implements [io.ReaderAt].
func (v *ByteView) ReadAt(b []byte, off int64) (int, error) {
	f := v.file
	if err := f.usable(); err != nil {
		return 0, f.opError("read", err)
	}
	if off < 0 {
		return 0, f.opError("read", v.checkSpan(off, 0))
	}
	if err := v.lock(latch.Shared); err != nil {
		return 0, f.opError("read", err)
	}
	defer f.byteOps.Release(latch.Shared)
	there := b[:max(min(int64(len(b)), v.Size()-off), 0)]
	if first, at := v.locate(off); at+len(there) > 2*f.dataSize {
		f.Prefetch(first, (at+len(there)-1)/f.dataSize+1)
	}
	for done := 0; done < len(there); {
		n, at := v.locate(off + int64(done))
		g, err := f.Read(v.ctx, n)
		if err != nil {
			return done, err
		}
		done += copy(there[done:], g.Data()[at:])
		g.Release()
	}
	if len(there) < len(b) {
		return len(there), io.EOF
	}
	return len(b), nil
}

// WriteAt implements [io.WriterAt]. Writing past the end extends the file, with
// zeros in any gap; a write that fails may have extended it too.
func (v *ByteView) WriteAt(b []byte, off int64) (int, error) {
	f := v.file
	if err := cmp.Or(f.writable(), v.checkSpan(off, len(b))); err != nil {
		return 0, f.opError("write", err)
	}
	if err := v.lock(latch.Shared); err != nil {
		return 0, f.opError("write", err)
	}
	defer f.byteOps.Release(latch.Shared)
	for done := 0; done < len(b); {
		n, at := v.locate(off + int64(done))
		part := b[done:min(len(b), done+f.dataSize-at)]
		if err := v.writePart(n, at, part); err != nil {
			return done, f.pageError("write", n, err)
		}
		done += len(part)
	}
	return len(b), nil
}

func (v *ByteView) writePart(n PageNo, at int, part []byte) error {
	f := v.file
	end := f.offset(n) + int64(at+len(part))
	if end > f.size.Load() {
		if err := f.lockForGrowth(v.ctx); err != nil {
			return err
		}
		f.size.Store(max(end, f.size.Load()))
		f.publishLimit()
		f.mu.Unlock()
	}
	var r request
	if len(part) == f.dataSize {
		r.reach = orBlank
	}
	i, err := f.fixForWrite(v.ctx, n, r)
	if err != nil {
		return err
	}
	h := f.hold(i, n, latch.Exclusive)
	f.markDirty(i)
	copy(h.data()[at:], part)
	h.release(latch.Exclusive)
	return nil
}

// Truncate is [File.Truncate] in bytes. It waits for the calls of the file's
// views that are under way.
func (v *ByteView) Truncate(size int64) error {
	f := v.file
	if err := v.checkSpan(size, 0); err != nil {
		return f.opError("truncate", err)
	}
	if err := v.lock(latch.Exclusive); err != nil {
		return f.opError("truncate", err)
	}
	defer f.byteOps.Release(latch.Exclusive)
	return f.truncate(v.ctx, size)
}
