package replacer

import (
	"math"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/internal/yield"
)

const (
	// A search weighs runs of adjacent frames, whose usages fill about a cache
	// line. It takes minRuns, and goes on up to maxRuns while its best frame is
	// worth more than the usual victim.
	runFrames = 16
	minRuns   = 2
	maxRuns   = 8

	// usualVictims is about how many victims the usual worth is a mean of.
	usualVictims = 32

	// shortlisted is how many of the frames weighed may be asked their state.
	shortlisted = 4

	// dirtyCost is the factor on a dirty page's worth. It is small because
	// keeping the page mostly puts off its write and seldom saves it.
	dirtyCost = 1.25
)

// victimSearch is what searches share, on a cache line of its own.
type victimSearch struct {
	_      [56]byte
	count  aligned.Uint64 // seeds each search, so that concurrent ones look apart
	usual  atomic.Float32 // a moving mean of victims' worths; updates may be lost
	newest atomic.Uint32  // 1 + the frame admitted last, or 0 once a search took it
	_      [56]byte
}

type candidate struct {
	frame uint32
	worth float32
}

var noCandidate = candidate{worth: math.MaxFloat32}

// A shortlist holds the least valuable frames seen, in rising order of worth.
type shortlist [shortlisted]candidate

func (l *shortlist) add(c candidate) {
	i := len(l) - 1
	for ; i > 0 && c.worth < l[i-1].worth; i-- {
		l[i] = l[i-1]
	}
	l[i] = c
}

func (a *adaptive) Victim(frames policy.Frames, _ uint64) (uint32, bool) {
	a.relearn()
	list, now := a.inService(), a.now()
	draws := draws(scramble(a.search.count.Inc()))

	best := noCandidate
	for _, c := range a.sample(list, &draws, now) {
		best = cheaper(frames, best, c)
	}
	// Pages pinned for long look idle and can fill the shortlist. Single frames
	// drawn from all over find the others, even if the pinned ones lie together.
	if best == noCandidate {
		for i := 0; i < len(list)/2 && (i < minRuns*runFrames || best == noCandidate); i++ {
			frame := list[draws.below(len(list))]
			if u := usage(a.usages[frame].Load()); u != 0 {
				best = cheaper(frames, best, candidate{frame, a.model.worth(u, now)})
			}
		}
	}
	if best != noCandidate {
		return best.frame, true
	}
	index, ok := firstUsable(frames, list, draws.below(len(list)))
	return list[index], ok
}

// cheaper returns c if it can be evicted and costs less than best. It asks for
// the state, which lies on a cold cache line, only if that can matter.
func cheaper(frames policy.Frames, best, c candidate) candidate {
	if c.worth >= best.worth {
		return best
	}
	yield.Point()
	switch frames.State(c.frame) {
	case policy.Busy:
		return best
	case policy.Dirty:
		c.worth *= dirtyCost
	}
	if c.worth < best.worth {
		return c
	}
	return best
}

// sample shortlists frames by their usage alone.
func (a *adaptive) sample(list []uint32, draws *draws, now stamp) shortlist {
	var found shortlist
	for i := range found {
		found[i] = noCandidate
	}
	if len(list) <= 2*minRuns*runFrames {
		a.weigh(&found, list, now)
		return found
	}
	// In a scan or a loop the best victim is the newest page, which a sample
	// would seldom meet.
	if newest := a.search.newest.Swap(0); newest != 0 {
		a.weigh(&found, []uint32{newest - 1}, now)
	}
	usual := a.search.usual.Load()
	for run := 0; run < minRuns || run < maxRuns && found[0].worth > usual; run++ {
		// The last run ends with the list, and overlaps the one before it.
		end := min((draws.below((len(list)+runFrames-1)/runFrames)+1)*runFrames, len(list))
		a.weigh(&found, list[end-runFrames:end], now)
	}
	if found[0] != noCandidate {
		a.search.usual.Store(usual + (found[0].worth-usual)/usualVictims)
	}
	return found
}

func (a *adaptive) weigh(found *shortlist, run []uint32, now stamp) {
	for _, frame := range run {
		if u := usage(a.usages[frame].Load()); u != 0 {
			if worth := a.model.worth(u, now); worth < found[shortlisted-1].worth {
				found.add(candidate{frame, worth})
			}
		}
	}
}

// draws is a stream of pseudo-random numbers that belongs to one search.
type draws uint64

func (d *draws) below(n int) int {
	*d++
	return scaleTo(scramble(uint64(*d)), n)
}
