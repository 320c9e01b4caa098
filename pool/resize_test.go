package pool_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/pagepool/pagepool/pool"
)

func TestResizeChangesTheCapacityAroundAnyPin(t *testing.T) {
	o := quiet(8)
	o.MaxFrames = 100
	eachPolicy(t, o, func(t *testing.T, o pool.Options) {
		r := newRig(t, o, 200)
		wantErr(t, r.p.Resize(t.Context(), 0), pool.ErrInvalid)
		wantErr(t, r.p.Resize(t.Context(), 101), pool.ErrInvalid)
		ok(t, r.p.Resize(t.Context(), 100))
		r.set(1, span(0, 100)...)
		equal(t, "resident", r.p.Stats().Resident, 100)
		g := r.hold(99) // in the last frame
		defer g.Release()
		for _, frames := range []int{2, 50, 3} {
			ok(t, r.p.Resize(t.Context(), frames))
			r.read(span(0, 200)...)
			s := r.p.Stats()
			equal(t, "frames and resident", [...]int{s.Frames, s.Resident}, [...]int{frames, frames})
			equal(t, "the held page", numberIn(g.Data()), 99)
		}
		for _, n := range span(0, 100) {
			equal(t, "value", r.get(n), 1)
		}
	})
}

func TestShrinkingKeepsTheHotPages(t *testing.T) {
	r := newRig(t, withPolicy(t, quiet(100), "lru"), 100)
	r.read(span(0, 100)...)
	r.read(span(45, 10)...)
	ok(t, r.p.Resize(t.Context(), 10))
	r.read(span(45, 10)...)
	equal(t, "misses", r.p.Stats().Misses, 100)
}

func TestShrinkingWaitsForPinsWithoutStarvingTheirHolders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(4), 10)
		a, b := r.hold(0), r.hold(1)
		defer a.Release()
		wantErr(t, r.p.Resize(soon(t), 1), context.DeadlineExceeded)
		equal(t, "frames after a failure", r.p.Stats().Frames, 4)

		resize := blocked(t, func() error { return r.p.Resize(t.Context(), 1) })
		ok(t, r.tryRead(soon(t), 2)) // needs a frame that Resize has taken
		b.Release()
		ok(t, <-resize.result)
		equal(t, "resident", r.p.Stats().Resident, 1)
	})
}
