package pool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Sync writes the file's dirty pages and makes them durable, with all that was
// written earlier. It waits for write guards that are out on them, so its caller
// must hold none. After a failed write the pages stay dirty and Sync can be
// tried again; after [ErrSyncFailed] it cannot.
func (f *File) Sync(ctx context.Context) error {
	return f.opError("sync", f.runSync(ctx, f.planSync(true)))
}

// Flush is [File.Sync] without the store's own sync. The changes then survive
// the death of the process, but not that of the machine.
func (f *File) Flush(ctx context.Context) error {
	return f.opError("flush", f.runSync(ctx, f.planSync(false)))
}

// SyncRange is [File.Sync] for count pages from first, which stay in the pool.
// Its caller may hold write guards on other pages. An engine that commits through
// a meta page syncs its data, changes that page, and syncs it alone.
func (f *File) SyncRange(ctx context.Context, first PageNo, count int) error {
	if count < 0 {
		return f.pageError("sync", first, fmt.Errorf("%w: count is %d", ErrInvalid, count))
	}
	if err := f.checkRange(first, PageNo(count)); err != nil {
		return f.pageError("sync", first, err)
	}
	end := first + PageNo(count)
	plan := syncPlan{flush: flush{file: f, thorough: true}, size: f.offset(end), durable: true}
	if int64(count) < f.pool.dirtyPages.Load() {
		for n := first; n < end; n++ {
			if i, fr := f.pool.table.Locate(f.key(n)); fr != nil {
				plan.refs = append(plan.refs, pageRef{n, i})
			}
		}
	} else {
		plan.refs = slices.DeleteFunc(f.dirtyRefs(), func(r pageRef) bool { return r.page < first || r.page >= end })
	}
	return f.opError("sync", f.runSync(ctx, &plan))
}

// A syncPlan is what a sync owes, fixed at its start so that it ends under
// constant writing.
type syncPlan struct {
	flush   flush
	refs    []pageRef
	size    int64 // the store must reach this length
	durable bool
}

func (f *File) planSync(durable bool) *syncPlan {
	size := f.size.Load()
	return &syncPlan{flush: flush{file: f, thorough: true}, refs: f.dirtyRefs(), size: size, durable: durable}
}

func (f *File) runSync(ctx context.Context, plan *syncPlan) error {
	if err := f.usable(); err != nil {
		return err
	}
	ctx, unbind := f.pool.bind(ctx)
	defer unbind()
	return plan.run(ctx)
}

func (plan *syncPlan) run(ctx context.Context) error {
	f := plan.flush.file
	if err := f.disk.failure.Load(); err != nil || f.options.ReadOnly {
		return err
	}
	if err := reason(ctx); err != nil {
		return err
	}
	if err := plan.flush.run(ctx, plan.refs); err != nil {
		return err
	}
	if f.discarded.Load() {
		// The pages that the flush did not find were dropped, not written.
		return cmp.Or(f.disk.failure.Load(), ErrClosed)
	}
	return f.settle(ctx, plan.size, plan.durable)
}

// Checkpoint makes all changes made before the call durable, in every file. It
// runs beside the workload and works on the pages that are dirty at its start.
// Like [File.Sync] it waits for write guards, so its caller must hold none.
//
// To trim a log: note its position, call Checkpoint, and if that returns nil
// drop the log up to that position. A file that fails does not stop the others.
func (p *Pool) Checkpoint(ctx context.Context) error { return p.CheckpointOver(ctx, 0) }

// CheckpointOver is [Pool.Checkpoint] with its writes spread over about the
// given time, which leaves more of the device to the workload.
func (p *Pool) CheckpointOver(ctx context.Context, spread time.Duration) error {
	ctx, unbind := p.bind(ctx)
	defer unbind()
	if err := reason(ctx); err != nil {
		return opError("checkpoint", err)
	}
	var plans []*syncPlan
	pace := pacer{start: time.Now(), spread: spread}
	for f := range p.files.all() {
		plan := f.planSync(true)
		plan.flush.background = true
		if spread > 0 {
			plan.flush.pace = pace.wait
		}
		plans = append(plans, plan)
		pace.total += len(plan.refs)
	}
	var errs []error
	for _, plan := range plans {
		f := plan.flush.file
		err := plan.run(ctx)
		if stop := reason(ctx); stop != nil && err != nil {
			return f.opError("checkpoint", stop)
		}
		// A file that has been closed meanwhile was synced then, or was given up.
		if !errors.Is(err, ErrClosed) || !f.closed.Load() {
			errs = append(errs, f.opError("checkpoint", err))
		}
	}
	// A shutdown closes files too, and may have given their changes up.
	if err := errors.Join(append(errs, opError("checkpoint", reason(p.life)))...); err != nil {
		return err
	}
	p.counts.checkpoints.Inc()
	return nil
}

// A pacer holds a checkpoint back while it is ahead of its schedule.
type pacer struct {
	start       time.Time
	spread      time.Duration
	done, total int
}

func (p *pacer) wait(ctx context.Context, pages int) error {
	if p.done += pages; p.done >= p.total {
		return nil
	}
	due := time.Duration(float64(p.spread) * float64(p.done) / float64(p.total))
	return awaitAtMost(ctx, nil, due-time.Since(p.start))
}
