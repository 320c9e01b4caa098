package pool

import (
	"math/bits"
	"sync"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/frame"
	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/latch"
)

// queues hold the resident pages that the replacer does not, oldest first. That
// gives every policy the same read-ahead, scan ring and background cleaning.
// An ordinary use of a queued page admits it to the replacer.
//
//   - ahead: read ahead, or being read, and not used yet.
//   - spent: used only by a single pass, and the first to be reused.
//   - cooling: victims chosen early, so that they can be written before a miss
//     needs their frames.
//
// A frame's queue flag changes under mu, together with the list.
type queues struct {
	lists frame.Lists
	mu    sync.Mutex
	all   [3]struct {
		list   frame.List
		length atomic.Int32
	}
}

func queueIndex(q latch.Flags) int { return bits.TrailingZeros64(uint64(q / ahead)) }

func (qs *queues) len(q latch.Flags) int { return int(qs.all[queueIndex(q)].length.Load()) }

// move takes frame i from the queue that it is in, if any, to the queue to, if
// any, and returns the first. The caller holds mu.
func (qs *queues) move(i uint32, to latch.Flags) (from latch.Flags) {
	from = latch.Flags(qs.lists.Frames[i].Latch.State()) & queued
	if from == to {
		return from
	}
	if from != 0 {
		q := &qs.all[queueIndex(from)]
		qs.lists.Remove(&q.list, i)
		q.length.Dec()
	}
	if to != 0 {
		q := &qs.all[queueIndex(to)]
		qs.lists.Push(&q.list, i)
		q.length.Inc()
	}
	qs.lists.Frames[i].Latch.Change(to, from)
	return from
}

// requeue is move for a frame that the caller owns or has pinned.
func (p *Pool) requeue(i uint32, to latch.Flags) (from latch.Flags) {
	p.queues.mu.Lock()
	defer p.queues.mu.Unlock()
	p.frames[i].Stamp = p.missClock()
	return p.queues.move(i, to)
}

// missClock measures how long a page has gone unused, in demand misses.
func (p *Pool) missClock() uint32 { return uint32(p.counts.misses.Load()) }

// admit hands frame i, which the caller owns or has pinned, to the replacer.
func (f *File) admit(i uint32, n PageNo) {
	f.pool.replacer.Admit(i, f.policyKey(n))
	f.pool.frames[i].Latch.Change(admitted, 0)
}

// place records the first use of a page that has just been given a frame.
func (f *File) place(i uint32, n PageNo, hint Hint) {
	if hint == OnePass {
		f.pool.requeue(i, spent)
	} else {
		f.admit(i, n)
	}
}

// useQueued records a use of a pinned page that was seen in a queue. It returns
// the queue that the page was in, or none if another user came first.
func (f *File) useQueued(i uint32, n PageNo, hint Hint) (from latch.Flags) {
	qs := &f.pool.queues
	qs.mu.Lock()
	defer qs.mu.Unlock()
	switch s := f.pool.frames[i].Latch.State(); {
	case hint != OnePass && s.Has(queued):
		f.admit(i, n)
		return qs.move(i, 0)
	case hint == OnePass && s.Has(ahead):
		return qs.move(i, spent)
	}
	return 0
}

// abandon lets go of a page that was read ahead for a pass that has ended.
func (f *File) abandon(n PageNo) {
	p := f.pool
	i, fr := p.table.Lookup(f.key(n))
	if fr == nil {
		return
	}
	p.queues.mu.Lock()
	defer p.queues.mu.Unlock()
	if fr.Latch.State().Has(ahead) && fr.Holds(f.key(n)) { // a queued frame keeps its key
		p.queues.move(i, spent)
		p.counts.prefetchWasted.Inc()
		p.freed.fire() // a miss may have searched both queues around the move
	}
}

// A search says how far to look in a queue for a frame to reuse.
type search struct {
	queue  latch.Flags
	depth  int         // frames to look at
	minAge uint32      // by missClock
	avoid  latch.Flags // pass over frames with these
}

// takeQueued evicts the oldest clean page that the search finds. Failing that,
// it names the oldest dirty one.
func (p *Pool) takeQueued(s search) candidate {
	if p.queues.len(s.queue) == 0 {
		return candidate{}
	}
	c := p.claimQueued(s)
	if c.state == policy.Clean {
		p.evictClaimed(c.frame)
	}
	return c
}

func (p *Pool) claimQueued(s search) (found candidate) {
	qs := &p.queues
	qs.mu.Lock()
	defer qs.mu.Unlock()
	now := p.missClock()
	for i := range qs.lists.All(&qs.all[queueIndex(s.queue)].list) {
		fr := &p.frames[i]
		if s.depth--; s.depth < 0 || now-fr.Stamp < s.minAge {
			break
		}
		if fr.Latch.Claim(dirty | writing) {
			return candidate{i, policy.Clean}
		}
		if found.state == policy.Busy && evictability(&fr.Latch, s.avoid) == policy.Dirty {
			found = candidate{i, policy.Dirty}
		}
	}
	return found
}
