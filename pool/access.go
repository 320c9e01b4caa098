package pool

import (
	"context"

	"github.com/pagepool/pagepool/internal/yield"
	"github.com/pagepool/pagepool/latch"
)

// biasChance, of all 64-bit numbers, lets one hit in 16 open its page to leases.
// So a page has been read that often, on average, for each time that a writer or
// an eviction pays to end them.
const biasChance = 1 << 60

// Read pins page n and takes its shared latch, reading the page if it must. A
// hit allocates nothing and does not look at ctx.
//
// With every frame pinned it waits; if ctx ends first, the error matches both
// [ErrExhausted] and the context's error. A goroutine that reads a page that it
// already holds may wait behind a writer that is waiting for it.
func (f *File) Read(ctx context.Context, n PageNo) (ReadGuard, error) {
	p := f.pool
	link := p.table.Chain(f.key(n))
	for link != 0 && !p.frames[link-1].Holds(f.key(n)) {
		link = p.frames[link-1].Next()
	}
	if link == 0 {
		return f.read(ctx, n, request{})
	}
	yield.Point()
	i, fr := link-1, &p.frames[link-1]
	lease := fr.Latch.TryLease(latch.Flags(p.divert.Load()))
	if lease == nil {
		return f.readCounted(ctx, n, i)
	}
	// The frame may have been reused before the hold took effect.
	if !fr.Holds(f.key(n)) || !f.admits(n) {
		p.endLease(i, lease)
		return f.read(ctx, n, request{})
	}
	p.hits.add()
	p.replacer.Hit(i)
	return ReadGuard{hold: f.hold(i, n, latch.Shared), lease: lease}, nil
}

// readCounted is the hit on a page that gives no lease.
func (f *File) readCounted(ctx context.Context, n PageNo, i uint32) (ReadGuard, error) {
	p, fr := f.pool, &f.pool.frames[i]
	if !fr.Latch.TryShared(latch.Flags(p.divert.Load())) {
		p.freed.fire() // a lease that backed out looked like a pin for a moment
		return f.read(ctx, n, request{})
	}
	if !fr.Holds(f.key(n)) || !f.admits(n) {
		p.unpin(i, latch.Shared)
		return f.read(ctx, n, request{})
	}
	// The end of a lease is not reported to a policy that watches releases.
	if p.hits.add()*0x9e3779b97f4a7c15 < biasChance && p.watcher == nil {
		fr.Latch.Bias()
	}
	p.replacer.Hit(i)
	return ReadGuard{hold: f.hold(i, n, latch.Shared)}, nil
}

// Write pins page n and takes its exclusive latch, reading the page if it must.
// The page is dirty from this moment; see [WriteGuard.ReleaseUnchanged].
func (f *File) Write(ctx context.Context, n PageNo) (WriteGuard, error) {
	return f.write(ctx, n, request{})
}

// Overwrite is [File.Write] for a caller who replaces the whole page: the page
// is not read, and its data is all zeros. It works on a corrupt page too.
func (f *File) Overwrite(ctx context.Context, n PageNo) (WriteGuard, error) {
	return f.write(ctx, n, request{reach: orBlank})
}

// ReadCached is [File.Read] that fails with [ErrNotCached] instead of starting
// a read. It still waits for the latch, or for a read that is under way.
func (f *File) ReadCached(ctx context.Context, n PageNo) (ReadGuard, error) {
	return f.read(ctx, n, request{reach: onlyCached})
}

// WriteCached is to [File.Write] as [File.ReadCached] is to Read.
func (f *File) WriteCached(ctx context.Context, n PageNo) (WriteGuard, error) {
	return f.write(ctx, n, request{reach: onlyCached})
}

// TryRead is [File.Read] that never waits, so it is safe in any latch order.
// It fails with [ErrNotCached] or [ErrWouldBlock].
func (f *File) TryRead(n PageNo) (ReadGuard, error) {
	return f.read(context.Background(), n, request{reach: onlyIdle})
}

// TryWrite is to [File.Write] as [File.TryRead] is to Read.
func (f *File) TryWrite(n PageNo) (WriteGuard, error) {
	return f.write(context.Background(), n, request{reach: onlyIdle})
}

// Pin keeps page n in the pool without latching it, reading the page if it must.
func (f *File) Pin(ctx context.Context, n PageNo) (Pin, error) {
	i, err := f.fix(ctx, n, request{mode: latch.Pin})
	if err != nil {
		return Pin{}, f.pageError("pin", n, err)
	}
	return Pin{f.hold(i, n, latch.Pin)}, nil
}

func (f *File) read(ctx context.Context, n PageNo, r request) (ReadGuard, error) {
	r.mode = latch.Shared
	i, err := f.fix(ctx, n, r)
	if err != nil {
		return ReadGuard{}, f.pageError("read", n, err)
	}
	return ReadGuard{hold: f.hold(i, n, latch.Shared)}, nil
}

func (f *File) write(ctx context.Context, n PageNo, r request) (WriteGuard, error) {
	i, err := f.fixForWrite(ctx, n, r)
	if err != nil {
		return WriteGuard{}, f.pageError("write", n, err)
	}
	g := f.writeGuard(f.hold(i, n, latch.Exclusive))
	if r.reach == orBlank {
		clear(f.pool.page(i))
		g.wasClean = false
	}
	return g, nil
}

func (f *File) fixForWrite(ctx context.Context, n PageNo, r request) (uint32, error) {
	if err := f.writable(); err != nil {
		return 0, err
	}
	if r.reach != onlyIdle && f.pool.overDirtyLimit() {
		f.throttle(ctx, n)
	}
	r.mode = latch.Exclusive
	return f.fix(ctx, n, r)
}

// writeGuard makes a guard of an exclusive hold. Its holder may write anywhere
// in the page, so a page that was only partly in the file now is in full.
func (f *File) writeGuard(h hold) WriteGuard {
	f.cover(f.offset(h.page + 1))
	return WriteGuard{hold: h, wasClean: f.markDirty(h.frame)}
}
