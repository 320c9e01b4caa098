package pool_test

import (
	"context"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func TestConcurrentMissesShareOneReadThatNoCancellationFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(4), 4)
		release := r.stall(teststore.Read)
		ctx, cancel := context.WithCancel(t.Context())
		starter, quitter, stayer := r.blockedRead(ctx, 1), r.blockedRead(ctx, 1), r.blockedRead(t.Context(), 1)
		cancel()
		wantErr(t, starter.ended(), context.Canceled)
		wantErr(t, quitter.ended(), context.Canceled)
		stayer.stillBlocked()
		release()
		ok(t, stayer.ended())
		equal(t, "reads", r.store.Calls(teststore.Read), 1)
	})
}

func TestAFrameStaysReservedUntilItsAbandonedReadEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(1), 4)
		release := r.stall(teststore.Read, 1)
		wantErr(t, r.tryRead(soon(t), 1), context.DeadlineExceeded)
		next := r.blockedRead(t.Context(), 2)
		release()
		ok(t, next.ended())
	})
}

func TestAFailedReadCachesNothing(t *testing.T) {
	for _, fault := range []teststore.Fault{{Op: teststore.Read}, {Op: teststore.Read, Short: true}} {
		r := newRig(t, quiet(1), 4)
		r.store.Inject(fault)
		wantErr(t, r.tryRead(t.Context(), 1), syscall.EIO)
		equal(t, "resident", r.p.Stats().Resident, 0)
		r.store.Heal()
		r.read(1)
	}
}

func TestAPanicInAStoreIsAnError(t *testing.T) {
	r := newRig(t, quiet(2), 4)
	r.set(1, 0)
	r.store.Hook(func(teststore.Call) error { panic("broken store") })
	for _, err := range []error{r.tryRead(t.Context(), 1), r.f.Sync(t.Context()), r.f.Truncate(t.Context(), 9)} {
		equal(t, "names the panic", strings.Contains(err.Error(), "broken store"), true)
	}
	r.store.Hook(nil)
	ok(t, r.f.Sync(t.Context()))
	equal(t, "value", r.durable(0), 1)
}

func TestWithEveryFramePinnedARequestWaits(t *testing.T) {
	eachPolicy(t, quiet(2), func(t *testing.T, o pool.Options) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, o, 4)
			a, b := r.hold(0), r.holdForWrite(1)
			defer a.Release()
			wantErr(t, r.tryRead(soon(t), 2), pool.ErrExhausted, context.DeadlineExceeded)
			wantErr(t, errOf(r.f.Append(soon(t))), pool.ErrExhausted, context.DeadlineExceeded)
			equal(t, "pages", r.f.Pages(), 4)

			// Both want the page that one of them will keep in the only frame.
			var guards [2]pool.ReadGuard
			var calls []call
			for i := range guards {
				calls = append(calls, blocked(t, func() (err error) {
					guards[i], err = r.f.Read(t.Context(), 2)
					return err
				}))
			}
			b.Release()
			ok(t, calls[0].ended())
			ok(t, calls[1].ended())
			guards[0].Release()
			guards[1].Release()
		})
	})
}

func TestAMissWaitsForNoOtherPagesLatchOrIO(t *testing.T) {
	eachPolicy(t, quiet(3), func(t *testing.T, o pool.Options) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, o, 2000)
			g := r.holdForWrite(0)
			defer g.Release()
			release := r.stall(teststore.Read, 1)
			stuck := r.blockedRead(t.Context(), 1)
			r.read(span(2, 1998)...) // through every partition of the table
			release()
			ok(t, stuck.ended())
		})
	})
}
