package pool

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// Close syncs the file, drops its pages and closes its store.
//
// If a caller holds one of its pages it fails with [ErrPinned], and after a failed
// write with that error; the file then stays open and has lost nothing. After
// [ErrSyncFailed] it reports that, but closes.
func (f *File) Close() error { return f.opError("close", f.close(true)) }

// Abort is [File.Close] without writing anything, for a temporary file or one
// that cannot be written. Changes that have not reached the store are lost.
func (f *File) Abort() error { return f.opError("abort", f.close(false)) }

func (f *File) close(write bool) error {
	ctx := context.Background()
	return f.admin.run(ctx, func() error {
		if err := f.usable(); err != nil {
			return err
		}
		f.reshape(func() { f.barrier = 0 })
		defer f.liftBarrier()
		if err := f.checkUnheld(f.residentFrom(0)); err != nil {
			return err
		}
		return f.finish(ctx, write)
	})
}

// finish closes a file that hands out no more pages and has none held, unless a
// write fails. The caller has the admin turn.
func (f *File) finish(ctx context.Context, write bool) error {
	if f.finished {
		return f.closeErr
	}
	var err error
	if write {
		if err = f.planSync(true).run(ctx); err == nil && f.disk.log != nil {
			err = detach(ctx, f.disk.resetLog)
		}
		if err != nil && f.disk.failure.Load() == nil {
			return err
		}
		if err != nil && !errors.Is(err, ErrSyncFailed) {
			err = errors.Join(err, f.disk.failure.Load())
		}
		f.saveWarmListOnClose()
	}
	clean := write && err == nil
	f.reshape(func() { f.closed.Store(true) })
	f.discarded.Store(!clean)
	f.dropAll(f.residentFrom(0))
	f.finished = true
	f.closeErr = errors.Join(err, f.disk.close(clean))
	f.pool.files.remove(f)
	return f.closeErr
}

// ending is the state of a shutdown, which may take several calls.
type ending struct {
	once  sync.Once
	files []*File // those open when it began

	turn turn
	done bool
	err  error
}

// Shutdown refuses new work, waits for the guards that are out, syncs and closes
// every file, and frees the pool's memory. It may be called from several
// goroutines, and again later.
//
// Calls that it interrupts return [ErrClosed], even in the middle of a change to
// several pages, so an engine stops its writers first. If ctx ends while guards
// are out, the error matches [ErrPinned] and names the pages, and their memory
// stays valid. After a failed write the pool keeps the pages: call Shutdown
// again to retry, or [Pool.Abort] to give them up.
func (p *Pool) Shutdown(ctx context.Context) error { return p.shutdown(ctx, "shut down", true) }

// Close is [Pool.Shutdown] without a deadline.
func (p *Pool) Close() error { return p.Shutdown(context.Background()) }

// Abort is [Pool.Shutdown] without writing anything. Changes that have not
// reached their stores are lost, as in a crash.
func (p *Pool) Abort(ctx context.Context) error { return p.shutdown(ctx, "abort", false) }

func (p *Pool) shutdown(ctx context.Context, op string, write bool) error {
	e := &p.ending
	e.once.Do(func() {
		p.files.close()
		e.files = slices.Collect(p.files.all())
		for _, f := range e.files {
			f.reshape(func() { f.closed.Store(true) })
		}
		p.endLife(errShutdown)
	})
	if err := p.awaitGuards(ctx, op); err != nil {
		return err
	}
	if !e.turn.try() {
		if err := e.turn.take(ctx); err != nil {
			return opError(op, err)
		}
	}
	defer e.turn.give()
	if e.done {
		return e.err
	}
	var errs []error
	for _, f := range e.files {
		errs = append(errs, f.opError("close", f.admin.run(ctx, func() error { return f.finish(ctx, write) })))
	}
	for range p.files.all() {
		return errors.Join(errs...) // that file is still open, and errs says why
	}
	errs = errs[:0] // a wait may have ended with ctx while its file went on to close
	for _, f := range e.files {
		errs = append(errs, f.opError("close", f.closeErr))
	}
	e.done, e.err = true, errors.Join(append(errs, opError(op, p.release()))...)
	return e.err
}

// awaitGuards waits until callers hold no page. They can take no new ones.
func (p *Pool) awaitGuards(ctx context.Context, op string) error {
	defer p.ledger.watchShutdown(p)()
	for _, f := range p.ending.files {
		for _, ref := range f.heldAmong(f.residentFrom(0)) {
			for freed := p.freed.arm(); f.isHeld(ref); freed = p.freed.arm() {
				if err := await(ctx, freed); err != nil {
					return errors.Join(opError(op, err), p.heldPages(op))
				}
			}
		}
	}
	return nil
}

func (p *Pool) heldPages(op string) error {
	var errs []error
	for _, f := range p.ending.files {
		errs = append(errs, f.opError(op, f.checkUnheld(f.residentFrom(0))))
	}
	return errors.Join(errs...)
}

// release ends a pool that has no files left. The pages' addresses stay mapped
// while the pool is reachable, since an optimistic reader may still be in them.
func (p *Pool) release() error {
	p.background.Wait()
	p.arena.Close()
	return errors.Join(p.io.Close(), p.stopRecording(p.recorder.Load()))
}
