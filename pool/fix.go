package pool

import (
	"context"
	"errors"

	"github.com/pagepool/pagepool/internal/yield"
	"github.com/pagepool/pagepool/latch"
)

// A reach says how far a request goes for its page.
type reach uint8

const (
	orLoad     reach = iota // read it from the store
	orBlank                 // make do with a frame of any content
	onlyCached              // fail unless it is mapped
	onlyIdle                // fail unless it can be had at once
)

type request struct {
	mode   latch.Mode
	reach  reach
	cursor *Cursor // nil: no hint
	// foreseen: a stream does the reading ahead, so no detector need hear of this.
	foreseen bool
}

// fix returns the frame of page n, held in the request's mode.
func (f *File) fix(ctx context.Context, n PageNo, r request) (uint32, error) {
	for {
		i, err := f.tryFix(ctx, n, r)
		if err == nil {
			f.record(n, r.mode)
			r.cursor.noteUse(i, n)
			return i, nil
		}
		if !errors.Is(err, errRetry) {
			return 0, err
		}
	}
}

func (f *File) tryFix(ctx context.Context, n PageNo, r request) (uint32, error) {
	if !f.admits(n) {
		if err := f.checkRange(n, 1); err != nil {
			return 0, err
		}
		if r.reach == onlyIdle {
			return 0, ErrWouldBlock
		}
		return 0, thenRetry(f.awaitBarrier(ctx, n))
	}
	i, fr := f.pool.table.Find(f.key(n))
	if fr == nil {
		return f.miss(ctx, n, r)
	}
	yield.Point()
	if err := f.take(ctx, i, n, r); err != nil {
		return 0, err
	}
	f.hit(i, n, r)
	return i, nil
}

// thenRetry is the result of a step that only waited.
func thenRetry(err error) error {
	if err == nil {
		return errRetry
	}
	return err
}

// take latches frame i, which held page n a moment ago. It pins first and
// checks the key afterwards, and never waits for the latch of another page.
func (f *File) take(ctx context.Context, i uint32, n PageNo, r request) error {
	p, key := f.pool, f.key(n)
	fr := &p.frames[i]
	held := r.mode
	s, ok := fr.Latch.Try(held)
	if !ok && r.reach != onlyIdle {
		held = latch.Pin
		s, ok = fr.Latch.Try(held)
	}
	switch {
	case ok:
	case !fr.Holds(key):
		return errRetry
	case r.reach == onlyIdle:
		return ErrWouldBlock
	case s.IsOpen():
		return ErrTooManyPins
	default:
		bound, unbind := p.bind(ctx)
		defer unbind()
		return thenRetry(p.awaitTransit(bound, i, key, 0))
	}
	yield.Point()
	if !fr.Holds(key) || !f.admits(n) {
		p.unpin(i, held)
		return errRetry
	}
	if held == r.mode {
		return nil
	}
	defer p.unpin(i, held)
	p.counts.latchWaits.Inc()
	return p.acquire(ctx, &fr.Latch, r.mode)
}

// acquire waits for a latch until ctx ends or the pool shuts down.
func (p *Pool) acquire(ctx context.Context, l *latch.Latch, m latch.Mode) error {
	bound, unbind := p.bind(ctx)
	defer unbind()
	return interrupted(bound, l.Acquire(bound, m))
}

// hit records a use of the pinned page n, which was in the pool already.
func (f *File) hit(i uint32, n PageNo, r request) {
	p, c := f.pool, r.cursor
	p.hits.add()
	if p.frames[i].Latch.Change(0, watched).Has(queued) {
		if f.useQueued(i, n, c.hinted()) == ahead {
			p.counts.prefetchUsed.Inc()
			f.readAhead(n, r, true)
		}
	} else if c.hinted() != OnePass {
		p.replacer.Hit(i)
	}
}

func (f *File) miss(ctx context.Context, n PageNo, r request) (uint32, error) {
	if err := f.disk.failure.Load(); err != nil {
		return 0, err
	}
	if r.reach == onlyCached || r.reach == onlyIdle {
		return 0, ErrNotCached
	}
	p := f.pool
	i, err := p.obtainFrame(ctx, need{file: f, page: n, cursor: r.cursor})
	if err != nil {
		return 0, err
	}
	yield.Point()
	switch err := ctx.Err(); {
	case err != nil:
		p.recycle(i)
		return 0, err
	case r.reach == orBlank && f.enterBlank(i, n):
		f.place(i, n, r.cursor.hinted())
		return i, nil
	case r.reach == orBlank || !f.enter(i, n):
		p.recycle(i)
		return 0, errRetry
	}
	p.counts.misses.Inc()
	if err := f.loadForCaller(ctx, i, n, r); err != nil {
		return 0, err
	}
	if !f.admits(n) {
		p.unpin(i, r.mode)
		return 0, errRetry
	}
	f.readAhead(n, r, false)
	return i, nil
}

func (f *File) enterBlank(i uint32, n PageNo) bool {
	s := f.lockShard(i)
	defer s.mu.Unlock()
	return f.admits(n) && f.linkBlank(s, i, n)
}
