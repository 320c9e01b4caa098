package pool_test

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func TestAPageChangedDuringItsWriteStaysDirty(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(2), 1)
		r.set(1, 0)
		release := r.stall(teststore.Write)
		first := r.blockedSync()
		r.set(2, 0) // the store checks that its buffer stays the same
		equal(t, "dirty during the write", r.p.Stats().Dirty, 1)
		release()
		ok(t, first.ended())
		equal(t, "written", r.durable(0), 1)
		equal(t, "dirty", r.p.Stats().Dirty, 1)
	})
}

func TestAPageHasOneWriteAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(2), 1)
		r.set(1, 0)
		release := r.stall(teststore.Write)
		first := r.blockedSync()
		r.set(2, 0)
		second := r.blockedSync()
		equal(t, "writes begun", r.store.Calls(teststore.Write), 1)
		equal(t, "syncs begun", r.store.Calls(teststore.Sync), 0)
		release()
		ok(t, errors.Join(first.ended(), second.ended()))
		equal(t, "value", r.durable(0), 2)
	})
}

func TestTheStoreIsSyncedOnlyAfterEveryWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(8192), 3000)
		r.set(1, span(0, 3000)...) // two batches, in flight together
		release := r.stall(teststore.Write, 0)
		checkpoint := blocked(t, func() error { return r.p.Checkpoint(t.Context()) })
		equal(t, "the last page", r.stored(2999), 1)
		equal(t, "syncs begun", r.store.Calls(teststore.Sync), 0)
		release()
		ok(t, checkpoint.ended())
		equal(t, "value", r.durable(0), 1)
	})
}

func TestSyncWaitsForAWriteGuardAndSubmitsWhatItHas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(8), 20)
		r.set(1, 0, 1)
		g := r.holdForWrite(2)
		setValue(g.Data(), 99) // half a change
		wantErr(t, r.f.Sync(soon(t)), context.DeadlineExceeded)
		r.set(2, 0, 1)
		sync := r.blockedSync()
		equal(t, "pages before the guard", r.stored(0)+r.stored(1), 4)
		equal(t, "the guarded page", r.stored(2), 0)
		r.read(span(3, 17)...)
		setValue(g.Data(), 2)
		g.Release()
		ok(t, sync.ended())
		equal(t, "value", r.durable(2), 2)
	})
}

func TestSyncUnderAReadGuardPassesAWaitingWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(2), 1)
		r.set(1, 0)
		g := r.hold(0)
		writer := blocked(t, func() error {
			r.set(2, 0)
			return nil
		})
		ok(t, r.f.Sync(t.Context()))
		equal(t, "value", r.durable(0), 1)
		g.Release()
		ok(t, writer.ended())
	})
}

func TestMissesFindFramesDuringAStalledCheckpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(8), 40)
		r.set(1, span(0, 8)...)
		release := r.stall(teststore.Write, 0)
		checkpoint := blocked(t, func() error { return r.p.Checkpoint(t.Context()) })
		r.read(span(8, 32)...)
		release()
		ok(t, checkpoint.ended())
		equal(t, "value", r.durable(7), 1)
	})
}

func TestACheckpointEndsUnderConstantWritingAndCoversEvictions(t *testing.T) {
	r := newRig(t, quiet(4), 100)
	evicted := r.attach(numberedStore(1), pool.FileOptions{})
	ok(t, r.p.Checkpoint(t.Context()))
	evicted.set(1, 0)
	ok(t, evicted.f.Evict(t.Context(), 0))
	r.set(1, 0)
	r.store.Hook(func(c teststore.Call) error {
		if c.Op == teststore.Write {
			r.set(2, 0, 1) // every write is outdated, and makes another page dirty
		}
		return nil
	})
	ok(t, r.p.Checkpoint(t.Context()))
	equal(t, "writes", r.store.Calls(teststore.Write), 1)
	equal(t, "evicted page", evicted.durable(0), 1)
}

func TestCheckpointOverSpreadsItsWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, quiet(256), 256)
		r.set(1, span(0, 256)...)
		start := time.Now()
		checkpoint := blocked(t, func() error { return r.p.CheckpointOver(t.Context(), time.Minute) })
		if left := r.p.Stats().Dirty; left < 200 {
			t.Errorf("only %d of 256 pages are left at the start", left)
		}
		ok(t, <-checkpoint.result)
		if took := time.Since(start); took < 50*time.Second || took > time.Minute {
			t.Errorf("took %v of the bubble's time", took)
		}
		equal(t, "value", r.durable(255), 1)
	})
}

func TestAFullDiskFailsTheMissAndLosesNothing(t *testing.T) {
	for _, frames := range []int{1, 4, 200} {
		eachPolicy(t, pool.Options{Frames: frames, DirtyLimit: 1}, func(t *testing.T, o pool.Options) {
			r := newRig(t, o, frames+1)
			r.store.Inject(teststore.Fault{Op: teststore.Write, Err: syscall.ENOSPC})
			r.set(1, span(0, frames)...)
			for range 2 {
				wantErr(t, r.tryRead(t.Context(), pool.PageNo(frames)), syscall.ENOSPC)
				wantErr(t, errOf(r.f.Append(t.Context())), syscall.ENOSPC)
				wantErr(t, r.f.Sync(t.Context()), syscall.ENOSPC)
			}
			equal(t, "dirty", r.p.Stats().Dirty, frames)
			r.store.Heal()
			r.read(pool.PageNo(frames))
			ok(t, r.f.Sync(t.Context()))
			for _, n := range span(0, frames) {
				equal(t, "value", r.stored(n), 1)
			}
		})
	}
}

func TestOneUnwritablePageFailsNoMiss(t *testing.T) {
	eachPolicy(t, quiet(32), func(t *testing.T, o pool.Options) {
		r := newRig(t, o, 200)
		r.store.Hook(func(c teststore.Call) error {
			if c.Op == teststore.Write && c.Off == 0 {
				return syscall.EIO
			}
			return nil
		})
		r.set(1, span(0, 200)...)
		equal(t, "the page is kept", r.get(0), 1)
		wantErr(t, r.f.Sync(t.Context()), syscall.EIO)
	})
}

func TestAFailedSyncIsPermanent(t *testing.T) {
	r := newRig(t, quiet(4), 4)
	other := r.attach(numberedStore(1), pool.FileOptions{})
	r.set(1, 0)
	other.set(1, 0)
	r.store.Inject(teststore.Fault{Op: teststore.Sync, Nth: 1})
	ctx := t.Context()
	wantErr(t, r.p.Checkpoint(ctx), pool.ErrSyncFailed, syscall.EIO)
	equal(t, "the other file", other.durable(0), 1)
	for _, err := range []error{
		r.f.Sync(ctx), r.p.Checkpoint(ctx), r.tryRead(ctx, 1), errOf(r.f.Write(ctx, 0)), errOf(r.f.Append(ctx)),
		r.f.Stats().SyncErr, r.f.Close(),
	} {
		wantErr(t, err, pool.ErrSyncFailed)
	}
	equal(t, "syncs", r.store.Calls(teststore.Sync), 1)
	equal(t, "closed", r.store.Closed(), true)
	ok(t, r.p.Checkpoint(ctx))
}

func TestAContextEndsAWaitForTheStore(t *testing.T) {
	for _, op := range []teststore.Op{teststore.Write, teststore.Sync} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, quiet(2), 1)
			r.set(1, 0)
			release := r.stall(op)
			wantErr(t, r.f.Sync(soon(t)), context.DeadlineExceeded)
			release()
			ok(t, r.f.Sync(t.Context()))
			equal(t, "value", r.durable(0), 1)
		})
	}
}

func TestSyncRangeAndFlushDoOnlyTheirPart(t *testing.T) {
	r := newRig(t, quiet(8), 4)
	r.set(1, 0, 1, 2)
	g := r.holdForWrite(3)
	ok(t, r.f.SyncRange(t.Context(), 1, 1))
	g.Release()
	equal(t, "durable", [...]uint64{r.durable(0), r.durable(1), r.durable(2)}, [...]uint64{0, 1, 0})
	ok(t, r.f.Flush(t.Context()))
	equal(t, "stored", r.stored(0), 1)
	equal(t, "durable", r.durable(0), 0)
	equal(t, "resident", r.p.Stats().Resident, 4)
}

func TestAdjacentPagesShareWrites(t *testing.T) {
	for _, o := range []pool.Options{{Frames: 64}, {Frames: 1024}, quiet(256), {Frames: 8192}} {
		for _, pages := range []int{0, 4096} {
			r := newRig(t, o, pages)
			r.set(1, span(0, pages)...)
			for range 4096 - pages {
				g, err := r.f.Append(t.Context())
				ok(t, err)
				setValue(g.Data(), 1)
				g.Release()
			}
			ok(t, r.f.Sync(t.Context()))
			if calls := r.store.Calls(teststore.Write); calls >= 512 {
				t.Errorf("%d frames: 4096 adjacent pages, %d of them appended, took %d writes", o.Frames, 4096-pages, calls)
			}
			equal(t, "value", r.durable(4095), 1)
		}
	}
}

func TestAClusterThatIsStillFillingYieldsWhenNothingElseCan(t *testing.T) {
	r := newRig(t, quiet(16), 20)
	r.set(1, 0, 1, 2)
	for _, n := range span(3, 16) {
		g := r.hold(n)
		defer g.Release()
	}
	equal(t, "written", r.stored(0)+r.stored(1)+r.stored(2), 3)
}

// logged returns a rig whose store refuses a page that is ahead of the log.
// A page's value is its LSN.
func logged(t *testing.T, o pool.Options, pages int, logErr *atomic.Pointer[error]) rig {
	var flushed atomic.Uint64
	o.FlushLog = func(_ context.Context, upTo pool.LSN) error {
		if err := logErr.Load(); err != nil {
			return *err
		}
		for old := flushed.Load(); uint64(upTo) > old && !flushed.CompareAndSwap(old, uint64(upTo)); {
			old = flushed.Load()
		}
		return nil
	}
	r := newRig(t, o, pages)
	r.store.Hook(func(c teststore.Call) error {
		for at := 0; at < len(c.Data); at += pageSize {
			if lsn := valueIn(c.Data[at:]); lsn > flushed.Load() {
				t.Errorf("a page with LSN %d is written with the log at %d", lsn, flushed.Load())
			}
		}
		return nil
	})
	return r
}

func (r rig) logChange(n pool.PageNo, lsn pool.LSN) {
	g := r.holdForWrite(n)
	defer g.Release()
	setValue(g.Data(), uint64(lsn))
	g.SetLSN(lsn)
	g.SetLSN(1) // the highest stays
}

func TestTheLogIsFlushedBeforeAPageOnEveryPath(t *testing.T) {
	for name, write := range map[string]func(rig) error{
		"Sync":       func(r rig) error { return r.f.Sync(r.t.Context()) },
		"SyncRange":  func(r rig) error { return r.f.SyncRange(r.t.Context(), 0, 1) },
		"Checkpoint": func(r rig) error { return r.p.Checkpoint(r.t.Context()) },
		"Evict":      func(r rig) error { return r.f.Evict(r.t.Context(), 0) },
		"miss":       func(r rig) error { return r.tryRead(r.t.Context(), 1) },
		"Close":      func(r rig) error { return r.f.Close() },
		"Shutdown":   func(r rig) error { return r.p.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			var logErr atomic.Pointer[error]
			broken := errors.New("the log is broken")
			r := logged(t, quiet(1), 2, &logErr)
			r.logChange(0, 10)
			logErr.Store(&broken)
			wantErr(t, write(r), broken)
			equal(t, "dirty", r.p.Stats().Dirty, 1)
			logErr.Store(nil)
			ok(t, write(r))
			equal(t, "value", r.stored(0), 10)
		})
	}
	t.Run("background", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := logged(t, pool.Options{Frames: 64}, 60, new(atomic.Pointer[error]))
			for _, n := range span(0, 60) {
				r.logChange(n, pool.LSN(n+2))
			}
			synctest.Wait()
			equal(t, "the oldest page", r.stored(0), 2)
		})
	})
}

func TestABatchFlushesTheLogOnceAndOnlyForAnLSN(t *testing.T) {
	r := logged(t, quiet(128), 64, new(atomic.Pointer[error]))
	r.set(0, span(0, 64)...)
	ok(t, r.f.Sync(t.Context()))
	equal(t, "flushes with no LSN", r.p.Stats().LogFlushes, 0)
	for _, n := range span(0, 32) {
		r.logChange(2*n, pool.LSN(100-n))
	}
	ok(t, r.f.Sync(t.Context()))
	equal(t, "flushes", r.p.Stats().LogFlushes, 1)
}
