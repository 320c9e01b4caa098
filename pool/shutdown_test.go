package pool_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/pool"
)

func TestShutdownInterruptsWaitersAndWaitsForGuards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(1), 8)
		g := r.holdForWrite(7)
		waiters := []call{
			r.blockedRead(t.Context(), 0), r.blockedRead(context.Background(), 7), r.blockedSync(),
			blocked(t, func() error { return errOf(r.f.Append(t.Context())) }),
		}
		err := r.p.Shutdown(soon(t))
		wantErr(t, err, pool.ErrPinned, context.DeadlineExceeded)
		equal(t, "names the page", strings.Contains(err.Error(), "page 7"), true)
		for _, waiter := range waiters {
			wantErr(t, waiter.ended(), pool.ErrClosed)
		}

		first, second := blocked(t, r.p.Close), blocked(t, r.p.Close)
		setValue(g.Data(), 1)
		g.Release()
		ok(t, errors.Join(first.ended(), second.ended(), r.p.Close()))
		equal(t, "value", r.durable(7), 1)
		equal(t, "closes", r.store.Calls(teststore.Close), 1)

		ctx := t.Context()
		for _, err := range []error{
			r.tryRead(ctx, 7), r.f.View(ctx, 7, nil), r.f.Scan(ctx, 0, 1, nil), r.f.Close(),
			r.p.Checkpoint(ctx), r.p.Resize(ctx, 1), errOf(r.p.Open("db", pool.FileOptions{Create: true})),
		} {
			wantErr(t, err, pool.ErrClosed)
		}
	})
}

func TestShutdownCanBeRetriedAfterAFailedWrite(t *testing.T) {
	r := newRig(t, quiet(4), 1)
	other := r.attach(numberedStore(1), pool.FileOptions{})
	r.set(1, 0)
	other.set(1, 0)
	r.store.Inject(teststore.Fault{Op: teststore.Write, Err: syscall.ENOSPC})
	wantErr(t, r.p.Close(), syscall.ENOSPC)
	equal(t, "the other file", other.durable(0), 1)
	r.store.Heal()
	ok(t, r.p.Close())
	equal(t, "value", r.durable(0), 1)
}

func TestAbortWritesNothing(t *testing.T) {
	r := newRig(t, quiet(4), 1)
	r.set(1, 0)
	ok(t, r.p.Abort(t.Context()))
	equal(t, "calls", r.store.Calls(teststore.Write|teststore.Sync), 0)
	equal(t, "closed", r.store.Closed(), true)
}

func TestAShutdownThatOutlastsItsContextEndsWell(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(1), 1)
		release, ctx := r.stall(teststore.Close), soon(t)
		wantErr(t, r.p.Shutdown(ctx), context.DeadlineExceeded)
		release()
		synctest.Wait()
		ok(t, errors.Join(r.p.Shutdown(ctx), r.p.Close()))
	})
}

func TestACallersOwnCauseIsNotTakenForAShutdown(t *testing.T) {
	r := newRig(t, quiet(1), 2)
	g := r.hold(0)
	defer g.Release()
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(pool.ErrClosed)
	wantErr(t, r.tryRead(ctx, 1), pool.ErrExhausted, context.Canceled)
}

func TestALeakedGuardsMemoryOutlivesItsPool(t *testing.T) {
	p, err := pool.New(pool.Options{Frames: 1, PageSize: pageSize, Engine: iofile.Portable})
	ok(t, err)
	f, err := p.Attach(numberedStore(8), pool.FileOptions{})
	ok(t, err)
	g, err := f.Read(t.Context(), 7)
	ok(t, err)
	data := g.Data()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantErr(t, p.Shutdown(ctx), pool.ErrPinned)
	for range 5 {
		runtime.GC()
		equal(t, "page", numberIn(data), 7)
	}
}
