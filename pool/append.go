package pool

import (
	"context"
	"errors"
	"math"

	"github.com/pagepool/pagepool/latch"
)

// nextPage stands for the page that an append will make, before it has a number.
const nextPage PageNo = math.MaxUint64

// Append adds a page of zeros to the end of the file and returns it as
// [File.Write] would, with no read. Concurrent calls get different pages, and
// one that fails leaves the file as it was.
func (f *File) Append(ctx context.Context) (WriteGuard, error) { return f.append(ctx, nil) }

func (f *File) append(ctx context.Context, c *Cursor) (WriteGuard, error) {
	i, n, err := f.appendFrame(ctx, c)
	if err != nil {
		return WriteGuard{}, f.pageError("append", f.Pages(), err)
	}
	clear(f.pool.page(i))
	f.place(i, n, c.hinted())
	f.record(n, latch.Exclusive)
	c.noteUse(i, n)
	return WriteGuard{hold: f.hold(i, n, latch.Exclusive)}, nil
}

// appendFrame finds the frame first and the page number last, so that no wait
// stands between taking a number and filling it.
func (f *File) appendFrame(ctx context.Context, c *Cursor) (uint32, PageNo, error) {
	p := f.pool
	if err := f.writable(); err != nil {
		return 0, 0, err
	}
	if p.overDirtyLimit() {
		f.throttle(ctx, nextPage)
	}
	i, err := p.obtainFrame(ctx, need{file: f, page: nextPage, cursor: c})
	if errors.Is(err, errRetry) {
		err = ErrClosed
	}
	if err != nil {
		return 0, 0, err
	}
	if err := f.lockForGrowth(ctx); err != nil {
		p.recycle(i)
		return 0, 0, err
	}
	defer f.mu.Unlock()
	n := f.Pages()
	if n >= f.maxPages() {
		p.recycle(i)
		return 0, 0, ErrOutOfRange
	}
	s := f.lockShard(i)
	linked := f.linkBlank(s, i, n)
	s.mu.Unlock()
	if !linked {
		panic("pagepool: a page past the end of its file is in the pool")
	}
	f.size.Store(f.offset(n + 1))
	f.publishLimit()
	return i, n, nil
}
