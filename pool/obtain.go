package pool

import (
	"context"
	"errors"
	"fmt"

	"github.com/pagepool/pagepool/internal/policy"
)

const (
	// After suspectAfter failed writes a miss passes over all that file's dirty
	// pages, and after maxWriteFailures over every file's. That keeps the error
	// prompt when a whole device is failing.
	suspectAfter     = 16
	maxWriteFailures = 256
)

// obtainFrame returns an empty frame that the caller owns, writing a victim or
// waiting for a release if it must. It gives errRetry if the page has meanwhile
// been mapped or put out of reach.
func (p *Pool) obtainFrame(ctx context.Context, n need) (uint32, error) {
	c := p.findFrame(n, failed)
	if c.state == policy.Clean {
		return c.frame, nil
	}
	bound, unbind := p.bind(ctx)
	defer unbind()
	return p.obtainSlowly(bound, n, c, func(freed <-chan struct{}) error { return p.awaitFrame(bound, freed) })
}

// obtainSlowly goes on from a search that found c. It calls wait when nothing
// but a release can help.
func (p *Pool) obtainSlowly(ctx context.Context, n need, c candidate, wait func(freed <-chan struct{}) error) (uint32, error) {
	var (
		freed    <-chan struct{} // armed before the search that found c
		writeErr error
		failures int
		wrote    bool
	)
	for {
		switch {
		case c.state == policy.Clean:
			return c.frame, nil
		case c.state == policy.Dirty:
			if !wrote && n.file != nil {
				p.counts.writeWaits.Inc()
			}
			wrote = true
			// Neighbours share a victim's fate, so after a failure it goes alone.
			err := p.writeVictim(ctx, c.frame, failures == 0)
			if err == nil && p.evict(c.frame) {
				return c.frame, nil
			}
			if stop := reason(ctx); stop != nil {
				return 0, exhausted(stop)
			}
			if err != nil {
				writeErr = err
				if failures++; failures%suspectAfter == 0 {
					p.suspectFileOf(c.frame)
				}
			}
		case writeErr != nil:
			return 0, writeErr
		case p.forgiveFailures():
		case freed == nil:
			freed = p.freed.arm()
		case n.isMoot():
			return 0, errRetry
		default:
			if err := wait(freed); err != nil {
				return 0, exhausted(err)
			}
			if freed = nil; n.isMoot() {
				return 0, errRetry
			}
		}
		if failures < maxWriteFailures {
			c = p.findFrame(n, failed)
		} else {
			c = p.findFrame(n, dirty)
		}
	}
}

func exhausted(cause error) error {
	if errors.Is(cause, ErrClosed) {
		return cause
	}
	return fmt.Errorf("%w: %w", ErrExhausted, cause)
}

func (p *Pool) awaitFrame(ctx context.Context, freed <-chan struct{}) error {
	p.counts.frameWaits.Inc()
	p.frameWaiters.Inc()
	defer p.frameWaiters.Dec()
	return await(ctx, freed)
}

// isMoot reports whether the page no longer needs a frame.
func (n need) isMoot() bool {
	f := n.file
	if f == nil {
		return false
	}
	if n.page == nextPage {
		return f.closed.Load()
	}
	_, fr := f.pool.table.Find(f.key(n.page))
	return fr != nil || !f.admits(n.page)
}

// suspectFileOf marks every dirty page of a frame's file as failed.
func (p *Pool) suspectFileOf(i uint32) {
	f, _ := p.pageIn(i)
	if f == nil {
		return
	}
	for k := range f.shards {
		s := &f.shards[k]
		s.mu.Lock()
		for i := range p.fileLists().All(&s.dirty) {
			p.frames[i].Latch.Change(failed, 0)
		}
		s.mu.Unlock()
	}
	p.anyFailed.Store(true)
	p.freed.fire() // for a miss that saw the marks but not this
}

// forgiveFailures gives pages whose writes failed another chance, for a miss
// that has no other victim, and reports whether there may have been any.
func (p *Pool) forgiveFailures() bool {
	if !p.anyFailed.Swap(false) {
		return false
	}
	for _, i := range *p.inService.Load() {
		p.frames[i].Latch.Change(0, failed)
	}
	p.freed.fire() // another miss may have passed them over and found nothing to forgive
	return true
}
