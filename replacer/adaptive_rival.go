package replacer

import "sync/atomic"

const (
	// shadowTicks is several turnovers. Stamps further apart share a counter,
	// which blurs the shadow only while LRU would hardly miss at all.
	shadowTicks = 1024

	// The lead over LRU is measured in hits for each frame. A lead is capped so
	// that old success cannot hide a change of workload, and a deficit so that
	// it can be made up.
	maxLead    = 1
	maxDeficit = 0.5

	// A policy that follows LRU gains nothing on it, and would never try
	// anything else again. So each step of the clock is given this share of a
	// hit, which is also about what the trying can cost.
	allowance = 0.01

	// A deficit of 1/favourDecline cuts the favour for frequent pages by 1/e,
	// and one of 1/recencyGrowth multiplies the weight of recency by e.
	favourDecline = 16
	recencyGrowth = 10
)

// shadowLRU works out how LRU would fare on the watched pages, in as many frames
// as they hold. It needs no keys: LRU keeps exactly the pages used since some
// time, so a count of pages for each stamp tells whether it would have hit.
//
// Its counters are changed one at a time, so a race can misplace a page. The
// oldest stamp goes round all counters, and in time sweeps such errors out.
type shadowLRU struct {
	oldest  atomic.Uint32 // the stamp before which LRU holds nothing
	surplus atomic.Int32  // the pages that LRU holds beyond its frames
	gained  atomic.Int32  // our hits less LRU's, since the last judgement
	pages   [shadowTicks]atomic.Int32

	lead float32 // belongs to the goroutine that is learning
}

// hit records a hit on a page that was last used at then.
func (s *shadowLRU) hit(then, now stamp) {
	if !s.takeOut(then, now) {
		s.gained.Add(1)
		s.surplus.Add(1)
	}
	s.putIn(now)
}

// admit records a miss on a page, whose ghost is zero if it had none.
func (s *shadowLRU) admit(ghost usage, now stamp) {
	if ghost.watched() && s.takeOut(ghost.stamp(), now) {
		s.gained.Add(-1)
		s.surplus.Add(-1)
	}
	s.putIn(now)
}

// shrink records that the watched pages hold one frame less.
func (s *shadowLRU) shrink() { s.surplus.Add(1) }

// takeOut removes a page last used at then, and reports whether LRU held one.
func (s *shadowLRU) takeOut(then, now stamp) bool {
	return now.since(then) <= now.since(stamp(s.oldest.Load())) && takeOne(&s.pages[then%shadowTicks])
}

// putIn adds a page used just now, and evicts the oldest until the rest fit.
func (s *shadowLRU) putIn(now stamp) {
	s.pages[now%shadowTicks].Add(1)
	for tries := 0; s.surplus.Load() > 0 && tries < shadowTicks; tries++ {
		oldest := stamp(s.oldest.Load())
		switch {
		case takeOne(&s.pages[oldest%shadowTicks]):
			s.surplus.Add(-1)
		case now.since(oldest) == 0:
			s.oldest.Store(uint32(now)) // it may be so old that it seems ahead
			return
		default:
			s.oldest.CompareAndSwap(uint32(oldest), uint32(oldest+1)&usageStampMask)
		}
	}
}

// takeOne lowers a counter unless it is zero.
func takeOne(counter *atomic.Int32) bool {
	for n := counter.Load(); n > 0; n = counter.Load() {
		if counter.CompareAndSwap(n, n-1) {
			return true
		}
	}
	return false
}

// judge updates the lead over LRU and returns the stance that follows from it.
func (s *shadowLRU) judge(now stamp, steps, frames float32) stance {
	s.lead += (float32(s.gained.Swap(0)) + allowance*steps) / frames
	s.lead = min(max(s.lead, -maxDeficit), maxLead)
	deficit := max(-s.lead, 0)
	return stance{
		trust:   fade(deficit * favourDecline),
		recency: 1/fade(deficit*recencyGrowth) - 1,
		horizon: float32(now.since(stamp(s.oldest.Load())) + 1),
	}
}

// A stance bends the learned worths towards frequency or towards recency.
type stance struct {
	trust   float32 // 1 unless behind LRU, and then falling to 0
	recency float32 // 0 unless behind LRU, and then rising
	horizon float32 // the age at which LRU evicts
}

// favour is the factor on the worth of pages at a level of use. Pages come back
// in cohorts, a table or a loop at a time, so the life table rests on fewer
// independent events than it seems to. A page that has come back often is the
// safer bet when the next cohort behaves differently.
func (s stance) favour(level int) float32 { return 1 + s.trust*float32(level) }

// recencyWorth is added to the worth of every page of an age. It falls steeply
// through LRU's horizon, so that with enough weight the order is LRU's.
func (s stance) recencyWorth(age float32) float32 {
	x := 1 + age/s.horizon
	return s.recency / (x * x * x * x * s.horizon)
}
