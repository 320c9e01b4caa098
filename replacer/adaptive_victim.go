package replacer

import (
	"math"
	"sync/atomic"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/internal/yield"
)

const (
	// A search weighs runs of adjacent frames, taken in turn from a hand that
	// goes round the pool, so that the processor can fetch them ahead. It goes
	// on, up to maxRuns, while its best frame is worth more than the usual victim
	// by usualMargin, which is about a fifth.
	runFrames   = 24
	maxRuns     = 3
	usualMargin = worthDoubling / 4

	// usualVictims is about how many victims the usual worth is a mean of.
	usualVictims = 32

	// dirtyCost adds about a fifth to a dirty page's worth. It is small because
	// keeping the page mostly puts off its write and seldom saves it.
	dirtyCost = worthDoubling / 4
)

// victimSearch is what searches share, on a cache line of its own.
type victimSearch struct {
	_      [56]byte
	hand   aligned.Uint64 // counts runs; concurrent searches get different ones
	usual  atomic.Int32   // a moving mean of victims' worths; updates may be lost
	newest atomic.Uint32  // 1 + the frame admitted last, or 0 once a search took it
	_      [56]byte
}

// A candidate is a worth above a frame, so that the lesser is the better victim.
type candidate uint64

const noCandidate candidate = math.MaxUint64

func newCandidate(w worth, frame uint32) candidate { return candidate(w)<<32 | candidate(frame) }

func (c candidate) worth() worth  { return worth(c >> 32) }
func (c candidate) frame() uint32 { return uint32(c) }

// A shortlist holds the best candidates seen, the best first.
type shortlist [3]candidate

var emptyShortlist = shortlist{noCandidate, noCandidate, noCandidate}

func (a *adaptive) Victim(frames policy.Frames, _ uint64) (uint32, bool) {
	a.relearn()
	list, now := a.inService(), a.now()
	best := noCandidate
	for _, c := range a.sample(list, now) {
		best = cheaper(frames, best, c)
	}
	if best != noCandidate {
		return best.frame(), true
	}
	// Pages pinned for long look idle and can fill the shortlist. Single frames
	// drawn from all over find the others, even if the pinned ones lie together.
	seed := scramble(a.search.hand.Inc())
	for i := 0; i < len(list)/2 && (i < runFrames || best == noCandidate); i++ {
		at := scaleTo(scramble(seed+uint64(i)), len(list))
		best = cheaper(frames, best, a.weigh(emptyShortlist, list[at:at+1], now)[0])
	}
	if best != noCandidate {
		return best.frame(), true
	}
	index, ok := firstUsable(frames, list, scaleTo(seed, len(list)))
	return list[index], ok
}

// cheaper returns c if it can be evicted and costs less than best. It asks for
// the state, which lies on a cold cache line, only if that can matter.
func cheaper(frames policy.Frames, best, c candidate) candidate {
	if c >= best {
		return best
	}
	yield.Point()
	switch frames.State(c.frame()) {
	case policy.Busy:
		return best
	case policy.Dirty:
		c = newCandidate(c.worth()+dirtyCost, c.frame())
	}
	return min(best, c)
}

// sample shortlists frames by their usage alone.
func (a *adaptive) sample(list []uint32, now stamp) shortlist {
	found := emptyShortlist
	if len(list) <= 2*runFrames {
		return a.weigh(found, list, now)
	}
	// In a scan or a loop the best victim is the newest page, which the hand
	// would seldom meet.
	if newest := a.search.newest.Swap(0); newest != 0 {
		found = a.weigh(found, []uint32{newest - 1}, now)
	}
	usual := a.search.usual.Load()
	for range maxRuns {
		start := int(a.search.hand.Inc()%uint64((len(list)+runFrames-1)/runFrames)) * runFrames
		found = a.weigh(found, list[start:min(start+runFrames, len(list))], now)
		if found[0].worth() <= worth(usual)+usualMargin {
			break
		}
	}
	if found[0] != noCandidate {
		a.search.usual.Store(usual + (int32(found[0].worth())-usual)/usualVictims)
	}
	return found
}

// weigh adds a run of frames to a shortlist. It sorts with min and max because
// branches on the worths could not be predicted.
func (a *adaptive) weigh(found shortlist, run []uint32, now stamp) shortlist {
	first, second, third := found[0], found[1], found[2]
	for _, frame := range run {
		if u := usage(a.usages[frame].Load()); u != 0 {
			c := newCandidate(a.model.worthOf(u.class(), now.since(u.stamp())), frame)
			first, second, third = min(first, c), min(second, max(first, c)), min(third, max(second, c))
		}
	}
	return shortlist{first, second, third}
}
