package pool_test

import (
	"context"
	"runtime"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

// These tests hold that one stuck or failing party does not stop the others.

func TestAbandonedScansOfAStuckStoreLeaveFramesToDemand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(256), 1)
		stuck := r.attach(numberedStore(4096), pool.FileOptions{})
		stuck.stall(teststore.Read)
		for _, n := range span(0, 20) {
			wantErr(t, stuck.f.Scan(soon(t), 100*n, 100, nil), context.DeadlineExceeded)
		}
		ok(t, r.tryRead(soon(t), 0))
	})
}

func TestShrinkingYieldsToAPinHolderAmidOtherActivity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(8), 10)
		pin, err := r.f.Pin(t.Context(), 0)
		ok(t, err)
		defer pin.Release()
		g := r.hold(1)
		resize := blocked(t, func() error { return r.p.Resize(t.Context(), 1) })
		holder := r.blockedRead(t.Context(), 2)
		for range 200 {
			r.set(1, 0)
			ok(t, r.f.Sync(t.Context()))
			time.Sleep(time.Millisecond) // the bubble's time
		}
		ok(t, holder.ended())
		g.Release()
		ok(t, <-resize.result)
	})
}

func TestAFailingFileFailsNoMissOfAnother(t *testing.T) {
	r := newRig(t, withPolicy(t, quiet(1024), "lru"), 700)
	failing := r.attach(numberedStore(512), pool.FileOptions{})
	failing.set(1, span(0, 512)...)
	failing.store.Inject(teststore.Fault{Op: teststore.Write})
	r.set(1, span(0, 700)...)
	equal(t, "pages kept", failing.f.Stats().Dirty, 512)
}

func TestAFailingFileDoesNotStopTheCleaningOfAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, pool.Options{Frames: 1000, DirtyLimit: 0.1}, 900)
		failing := r.attach(numberedStore(20), pool.FileOptions{})
		failing.store.Inject(teststore.Fault{Op: teststore.Write})
		failing.set(1, span(0, 20)...)
		start := time.Now()
		r.set(1, span(0, 900)...)
		equal(t, "time that writers lost", time.Since(start), 0)
	})
}

func TestTruncateRelievesAFullDiskUnderDoubleWrite(t *testing.T) {
	r := newRig(t, quiet(8), 0).attach(numberedStore(2), pool.FileOptions{DoubleWriteStore: teststore.New()})
	r.store.Hook(func(c teststore.Call) error {
		if c.Op == teststore.Write && c.Off+int64(c.Len) > 2*pageSize {
			return syscall.ENOSPC
		}
		return nil
	})
	g, err := r.f.Append(t.Context())
	ok(t, err)
	g.Release()
	r.set(1, 0)
	wantErr(t, r.f.Sync(t.Context()), syscall.ENOSPC)
	ok(t, r.f.Truncate(t.Context(), 2))
	ok(t, r.f.Close())
	equal(t, "value", r.durable(0), 1)
}

func TestAByteViewsWaitsEndWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(4), 4)
		view := func(ctx context.Context) *pool.ByteView {
			v, err := r.f.Bytes(ctx)
			ok(t, err)
			return v
		}
		g := r.holdForWrite(0)
		reader := blocked(t, func() error { return errOf(view(t.Context()).ReadAt(make([]byte, 1), 0)) })
		wantErr(t, view(soon(t)).Truncate(1000), context.DeadlineExceeded)
		g.Release()
		ok(t, reader.ended())
	})
}

func TestSyncsDoNotPileUpBehindOneThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(1), 1)
		r.stall(teststore.Sync)
		before := runtime.NumGoroutine()
		for range 100 {
			wantErr(t, r.f.Sync(soon(t)), context.DeadlineExceeded)
		}
		if more := runtime.NumGoroutine() - before; more > 50 {
			t.Errorf("%d more goroutines", more)
		}
	})
}
