package pool

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pagepool/pagepool/latch"
)

// Check verifies the pool's own bookkeeping, for tests: every frame is free or
// holds exactly one page, and the table, the lists and the counts agree.
//
// Call it when no other call is running; guards may be out. Background work
// looks like a fault while it lasts, so Check tries again until it finds none,
// and reports the last one when ctx ends. Give it a deadline.
func (p *Pool) Check(ctx context.Context) error {
	for {
		fault := p.checkOnce()
		if fault == nil {
			return nil
		}
		if awaitAtMost(ctx, nil, time.Millisecond) != nil {
			return opError("check", fault)
		}
	}
}

func (p *Pool) checkOnce() error {
	p.free.mu.Lock()
	unaccounted := make(map[uint32]bool)
	for _, i := range *p.inService.Load() {
		unaccounted[i] = true
	}
	var errs []error
	for _, i := range p.free.stack {
		if fr := &p.frames[i]; !unaccounted[i] || fr.Latch.State() != 0 || fr.Key().File != 0 {
			errs = append(errs, fmt.Errorf("free frame %d is in use, out of service or listed twice", i))
		}
		delete(unaccounted, i)
	}
	p.free.mu.Unlock()

	var dirtyPages int
	inQueue := make(map[latch.Flags]int)
	for f := range p.files.all() {
		listedDirty := make(map[uint32]bool)
		for _, ref := range f.dirtyRefs() {
			listedDirty[ref.frame] = true
		}
		refs := f.residentFrom(0)
		for _, ref := range refs {
			s := p.frames[ref.frame].Latch.State()
			if fault := f.checkPage(ref, s, unaccounted[ref.frame], listedDirty[ref.frame]); fault != "" {
				errs = append(errs, fmt.Errorf("page %d of %s in frame %d %s", ref.page, f.name, ref.frame, fault))
			}
			delete(unaccounted, ref.frame)
			inQueue[latch.Flags(s)&queued]++
		}
		if s := f.Stats(); s.Resident != len(refs) || s.Dirty != len(listedDirty) {
			errs = append(errs, fmt.Errorf("%s miscounts its pages", f.name))
		}
		dirtyPages += len(listedDirty)
	}
	if len(unaccounted) > 0 {
		errs = append(errs, fmt.Errorf("%d frames are neither free nor in a file", len(unaccounted)))
	}
	if counted := p.dirtyPages.Load(); counted != int64(dirtyPages) {
		errs = append(errs, fmt.Errorf("%d pages are dirty, but %d are counted", dirtyPages, counted))
	}
	for _, q := range [...]latch.Flags{ahead, spent, cooling} {
		if p.queues.len(q) != inQueue[q] {
			errs = append(errs, fmt.Errorf("queue %d lists %d frames, but %d have its flag", queueIndex(q), p.queues.len(q), inQueue[q]))
		}
	}
	return errors.Join(errs...)
}

func (f *File) checkPage(ref pageRef, s latch.State, available, listedDirty bool) (fault string) {
	i, fr := f.pool.table.Find(f.key(ref.page))
	switch {
	case !available:
		return "is also free, out of service or listed twice"
	case fr == nil || i != ref.frame:
		return "is not what the table finds"
	case ref.page >= f.Pages():
		return "lies past the end of the file"
	case !s.IsOpen() || s.Has(writing):
		return "is in transit"
	case s.Has(dirty) != listedDirty:
		return "is in the wrong list"
	case s.Has(changed|failed) && !s.Has(dirty):
		return "is clean, but changed or failed"
	case s.Has(admitted) == s.Has(queued):
		return "is not in exactly one of the replacer and a queue"
	}
	return ""
}
