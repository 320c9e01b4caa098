package pool

import (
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
	pool  *Pool
	avoid latch.Flags
	picky bool // also avoid a cluster that is still filling
}

func (v *frameView) State(i uint32) policy.State {
	state := evictability(&v.pool.frames[i].Latch, v.avoid|queued)
	if state == policy.Dirty && v.picky && v.pool.isFilling(i) {
		return policy.Busy
	}
	return state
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
	view := p.views.picky
	if avoid == dirty {
		view = p.views.clean
	}
	if c := p.askReplacer(n, view); c.state != policy.Busy || n.speculative {
		return c
	}
	for _, q := range [...]latch.Flags{spent, cooling, ahead} {
		if c := p.takeQueued(search{queue: q, depth: frameLimit, avoid: avoid}); c.state != policy.Busy {
			return c
		}
	}
	if avoid == dirty || p.dirtyPages.Load() == 0 {
		return candidate{}
	}
	return p.askReplacer(n, p.views.healthy)
}

func (p *Pool) askReplacer(n need, view policy.Frames) candidate {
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
