package pool

import (
	"context"
	"fmt"
	"slices"

	"github.com/pagepool/pagepool/internal/yield"
)

// Truncate sets the number of pages. New pages read as zeros, and changes to the
// pages that are cut off are dropped. If a caller holds one of those, it fails
// with [ErrPinned] and changes nothing. The new length is durable after the next
// sync. If ctx ends while the store is truncating, that still takes effect.
func (f *File) Truncate(ctx context.Context, pages PageNo) error {
	if pages > f.maxPages() {
		return f.opError("truncate", fmt.Errorf("%w: a file has at most %d pages", ErrOutOfRange, f.maxPages()))
	}
	return f.truncate(ctx, f.offset(pages))
}

func (f *File) truncate(ctx context.Context, size int64) error {
	ctx, unbind := f.pool.bind(ctx)
	defer unbind()
	return f.opError("truncate", f.admin.run(ctx, func() error { return f.setSize(ctx, size) }))
}

func (f *File) liftBarrier() { f.reshape(func() { f.barrier = noBarrier }) }

// setSize holds the affected pages back with a barrier, changes the store, and
// drops the pages only once that has worked.
func (f *File) setSize(ctx context.Context, size int64) error {
	if err := f.writable(); err != nil {
		return err
	}
	var shrinks bool
	first := PageNo(size >> f.pool.shift) // a page that is cut in two is affected
	f.reshape(func() {
		if shrinks = size < f.size.Load(); !shrinks {
			first = f.Pages()
		}
		f.barrier = first
	})
	defer f.liftBarrier()
	yield.Point()

	var affected []pageRef
	if shrinks {
		affected = f.residentFrom(first)
		if err := f.checkUnheld(affected); err != nil {
			return err
		}
	}
	// The part that stays of a page cut in two must reach the store first.
	if k := slices.IndexFunc(affected, func(r pageRef) bool { return f.offset(r.page) < size }); k >= 0 {
		if err := (&flush{file: f, thorough: true}).run(ctx, affected[k:k+1]); err != nil {
			return err
		}
	}
	if err := f.commitSize(ctx, size, shrinks); err != nil {
		return err
	}
	f.dropAll(affected)
	return nil
}

func (f *File) commitSize(ctx context.Context, size int64, shrinks bool) error {
	d := f.disk
	d.extent.Lock()
	defer d.extent.Unlock()
	if err := reason(ctx); err != nil {
		return err
	}
	if !shrinks {
		size = max(size, f.size.Load()) // a writer may have covered the last page
	}
	if err := d.setLength(size); err != nil {
		return err
	}
	f.reshape(func() {
		if shrinks || size > f.size.Load() {
			f.size.Store(size)
		}
	})
	return nil
}
