package fuzz_test

import (
	"bytes"
	"slices"
)

// A pageModel is what one page must read as. Its slices never change.
type pageModel struct {
	now []byte
	// stored is what the store may hold: the pool writes when it likes, so that
	// is anything that the page has been since it was last known to be written.
	stored [][]byte
	// epoch changes whenever the page's versions must turn stale.
	epoch int
}

// A fileModel is a file with no pool in front of it.
type fileModel struct {
	pageSize int
	zeros    []byte // as long as the part of a page that is the caller's
	pages    []pageModel
	size     int64
	floor    int64 // the store is at least this long
	epochs   int
}

func (f *fileModel) offset(n int) int64 { return int64(n) * int64(f.pageSize) }

func (f *fileModel) touch(n int) {
	f.epochs++
	f.pages[n].epoch = f.epochs
}

func (f *fileModel) set(n int, data []byte) {
	p := &f.pages[n]
	p.now = bytes.Clone(data[:len(f.zeros)])
	p.stored = append(p.stored, p.now)
	f.touch(n)
}

func (f *fileModel) written(n int) { f.pages[n].stored = [][]byte{f.pages[n].now} }

func (f *fileModel) grow(size int64) {
	for f.size = max(f.size, size); f.offset(len(f.pages)) < f.size; {
		f.pages = append(f.pages, pageModel{now: f.zeros, stored: [][]byte{f.zeros}})
		f.touch(len(f.pages) - 1)
	}
}

func (f *fileModel) truncate(size int64) {
	if n, kept := int(size/int64(f.pageSize)), int(size%int64(f.pageSize)); size < f.size {
		if kept > 0 {
			f.set(n, slices.Concat(f.pages[n].now[:kept], f.zeros[kept:]))
			f.written(n)
			n++
		}
		f.pages, f.size = f.pages[:n], size
	}
	f.grow(size)
	f.floor = size
}

func (f *fileModel) writeAt(b []byte, off int64) {
	for len(b) > 0 {
		n, at := int(off/int64(f.pageSize)), int(off%int64(f.pageSize))
		done := min(len(b), f.pageSize-at)
		f.grow(off + int64(done))
		page := bytes.Clone(f.pages[n].now)
		copy(page[at:], b)
		f.set(n, page)
		b, off = b[done:], off+int64(done)
	}
}

func (f *fileModel) readAt(length int, off int64) []byte {
	var b []byte
	for end := min(off+int64(length), f.size); off < end; {
		part := f.pages[off/int64(f.pageSize)].now[off%int64(f.pageSize):]
		part = part[:min(int64(len(part)), end-off)]
		b, off = append(b, part...), off+int64(len(part))
	}
	return b
}

// pageOf returns the caller's part of page n in the bytes of a store.
func (f *fileModel) pageOf(image []byte, n int) []byte {
	rest := image[min(f.offset(n), int64(len(image))):]
	if len(rest) >= len(f.zeros) {
		return rest[:len(f.zeros)]
	}
	return slices.Concat(rest, f.zeros[len(rest):])
}

// revert makes data the contents of page n, if the store may hold that.
func (f *fileModel) revert(n int, data []byte) bool {
	ok := slices.ContainsFunc(f.pages[n].stored, func(b []byte) bool { return bytes.Equal(b, data) })
	f.set(n, data)
	f.written(n)
	return ok
}
