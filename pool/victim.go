package pool

import (
	"context"
	"errors"
	"fmt"

	"github.com/pagepool/pagepool/internal/frame"
	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/internal/yield"
	"github.com/pagepool/pagepool/latch"
)

const (
	// glance is how deep a miss looks into a queue while it has other options.
	glance = 16
	// maxDeferrals is how many dirty victims a miss leaves to the background
	// writer before it writes one itself.
	maxDeferrals = 8
	// After suspectAfter failed writes a miss passes over all that file's dirty
	// pages, and after maxWriteFailures over every file's. That keeps the error
	// prompt when a whole device is failing.
	suspectAfter     = 16
	maxWriteFailures = 256
)

// A need describes the page that a frame is wanted for.
type need struct {
	file        *File // nil: the frame is wanted for no page
	page        PageNo
	cursor      *Cursor // nil: no hint
	speculative bool    // for reading ahead
}

// A candidate is the result of a search for a frame. Clean: the searcher owns
// it, and it is empty. Dirty: it would do after a write. Busy: there is none.
type candidate struct {
	frame uint32
	state policy.State
}

func evictability(l *latch.Latch, avoid latch.Flags) policy.State {
	switch s := l.State(); {
	case !s.IsOpen() || s.Has(writing|avoid) || l.Pins() > 0:
		return policy.Busy
	case s.Has(dirty):
		return policy.Dirty
	}
	return policy.Clean
}

// frameView shows the frames to the replacer.
type frameView struct {
	frames []frame.Frame
	avoid  latch.Flags
}

func (v *frameView) State(i uint32) policy.State {
	return evictability(&v.frames[i].Latch, v.avoid|queued)
}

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

// findFrame tries the sources of frames, cheapest loss first. It never waits,
// and names no victim that has a flag in avoid.
func (p *Pool) findFrame(n need, avoid latch.Flags) candidate {
	if n.cursor.hinted() == OnePass {
		// The pass stays within its ring even if there are free frames.
		c := p.takeQueued(search{queue: spent, depth: glance, avoid: avoid})
		if c.state == policy.Clean || c.state == policy.Dirty && p.queues.len(spent) >= n.cursor.ring {
			return c
		}
	}
	if i, ok := p.free.pop(); ok {
		return candidate{i, policy.Clean}
	}
	for _, s := range [...]search{
		{queue: spent, depth: glance},
		{queue: ahead, depth: 1, minAge: uint32(p.capacity())},
		{queue: cooling, depth: glance},
	} {
		if c := p.takeQueued(s); c.state == policy.Clean {
			return c
		}
	}
	if n.cursor.hinted() == Repeated {
		if c := n.cursor.loopVictim(avoid); c.state != policy.Busy || n.speculative {
			return c
		}
	}
	if c := p.askReplacer(n, avoid); c.state != policy.Busy || n.speculative {
		return c
	}
	for _, q := range [...]latch.Flags{spent, cooling, ahead} {
		if c := p.takeQueued(search{queue: q, depth: frameLimit, avoid: avoid}); c.state != policy.Busy {
			return c
		}
	}
	return candidate{}
}

func (p *Pool) askReplacer(n need, avoid latch.Flags) candidate {
	view := p.views.healthy
	if avoid == dirty {
		view = p.views.clean
	}
	var incoming uint64
	if n.file != nil {
		incoming = n.file.policyKey(n.page)
	}
	for deferred := 0; ; {
		i, ok := p.replacer.Victim(view, incoming)
		if !ok {
			return candidate{}
		}
		yield.Point()
		if p.evict(i) {
			return candidate{i, policy.Clean}
		}
		if view.State(i) == policy.Dirty {
			if deferred++; deferred > maxDeferrals || !p.deferVictim(i) {
				return candidate{i, policy.Dirty}
			}
		}
	}
}

// evict empties frame i for the caller, if it is unpinned and clean.
func (p *Pool) evict(i uint32) bool {
	if !p.frames[i].Latch.Claim(dirty | writing) {
		return false
	}
	p.evictClaimed(i)
	return true
}

func (p *Pool) evictClaimed(i uint32) {
	f, n := p.pageIn(i)
	p.counts.evictions.Inc()
	switch f.withdraw(i, n, true) {
	case ahead:
		f.noteWasted(n)
	case cooling:
		p.noteCoolingTaken()
	}
	yield.Point()
	f.leave(i)
}

// pageIn names the page in frame i. Unless the caller keeps the frame from being
// reused, the answer is only a hint and the file may be nil.
func (p *Pool) pageIn(i uint32) (*File, PageNo) {
	key := p.frames[i].Key()
	return p.files.get(key.File), PageNo(key.Page)
}

// withdraw takes a closed frame from the replacer or from its queue, and
// returns the queue. Only a victim leaves a ghost.
func (f *File) withdraw(i uint32, n PageNo, victim bool) (from latch.Flags) {
	p := f.pool
	switch s := p.frames[i].Latch.Change(0, admitted); {
	case s.Has(queued):
		if from = p.requeue(i, 0); from == ahead {
			p.counts.prefetchWasted.Inc()
		}
	case !s.Has(admitted):
	case victim:
		p.replacer.Evict(i, f.policyKey(n))
	default:
		p.replacer.Remove(i)
	}
	return from
}

// drop frees a closed frame whose page is not wanted, changed or not.
func (f *File) drop(i uint32, n PageNo) {
	f.withdraw(i, n, false)
	f.leave(i)
	f.pool.recycle(i)
}
