package replacer

import (
	"math"
	"sync/atomic"

	"github.com/pagepool/pagepool/internal/aligned"
)

const (
	// priorChance is the chance of reuse assumed in a band that no page has
	// reached yet. Hope for ages not yet seen is what keeps the start of a loop
	// in the pool during the first pass. With much more, the pages of a loop
	// that has ended would crowd out the next one.
	priorChance = 0.3

	// A class starts from the chances of all classes together, and those start
	// from priorChance. These are the weights of the starts, in pages.
	classPriorPages  = 32
	pooledPriorPages = 2

	// Evidence fades by 1/e in memoryTurnovers, and sooner in a band that has
	// more than ampleEvidence pages, which fix a chance to a few hundredths.
	memoryTurnovers = 12
	ampleEvidence   = 500

	// The model is rebuilt roundsPerTurnover times a turnover. A small pool
	// could not afford that for ever, and slows down from firstRoundSteps to
	// lateRoundSteps as it gathers evidence.
	roundsPerTurnover = 8
	firstRoundSteps   = 16
	lateRoundSteps    = 512
)

// reuseModel learns what a page of each class is worth at each age.
//
// It is a life table (Kaplan and Meier, 1958). A wait begins at a use of a page
// and ends with the next use, resident or not, or is lost from view with the
// page's ghost. The chance of reuse in a band is the share of the waits that
// reached the band and ended there. Waits still under way count for the bands
// they have passed, so that the model learns before any page has come back.
type reuseModel struct {
	// worths holds a worth for the start of each band. A reader
	// may see a mixture of two rounds, either of which is a fair estimate.
	worths [usageClasses][ageBands + 1]atomic.Uint32

	due      aligned.Uint64 // the step of the clock at which to learn again
	learning atomic.Bool

	// The waits that have ended since the last round.
	reused, lost [usageClasses][ageBands]atomic.Uint32

	// The rest belongs to the goroutine that set learning.
	lastRound uint64
	seen      [usageClasses]bool
	tables    [usageClasses][ageBands]lifeRow
}

// A lifeRow is the evidence on one class in one band.
type lifeRow struct {
	evidence
	waiting float32 // the waits that are in the band now
	counted float32 // the waits under way at the last round that had reached it
}

type evidence struct{ reached, reused float32 }

// chance estimates the chance of reuse, as if weight more pages had shown prior.
func (e evidence) chance(prior, weight float32) float32 {
	return (e.reused + prior*weight) / (e.reached + weight)
}

func (m *reuseModel) countReuse(u usage, now stamp) {
	band, _ := bandOf(now.since(u.stamp()))
	m.reused[u.class()][band].Add(1)
}

func (m *reuseModel) countLoss(u usage, now stamp) {
	band, _ := bandOf(now.since(u.stamp()))
	m.lost[u.class()][band].Add(1)
}

// countWaiting is called for every page and ghost before learn.
func (m *reuseModel) countWaiting(u usage, now stamp) {
	if u.watched() {
		band, _ := bandOf(now.since(u.stamp()))
		m.tables[u.class()][band].waiting++
		m.seen[u.class()] = true
	}
}

// A worth is the number of hits a tick that a page promises if it stays, as the
// bits of a float32. Read as an integer, that is close to a logarithm.
type worth uint32

const worthDoubling = 1 << 23

func (m *reuseModel) worthOf(class int, age uint32) worth {
	band, part := bandOf(age)
	from, to := int64(m.worths[class][band].Load()), int64(m.worths[class][band+1].Load())
	return worth(from + (to-from)*int64(part)>>bandPartBits)
}

// schedule sets the time of the next round, and returns the steps since the last.
func (m *reuseModel) schedule(steps uint64, frames int) uint64 {
	passed := steps - m.lastRound
	m.lastRound = steps
	m.due.Store(steps + max(uint64(frames/roundsPerTurnover), min(firstRoundSteps+steps/64, lateRoundSteps)))
	return passed
}

// learn takes in what was counted and publishes new worths.
func (m *reuseModel) learn(turnovers float32, s stance) {
	keep := fade(turnovers / memoryTurnovers)
	var pooled [ageBands]evidence
	for class, seen := range m.seen {
		if seen {
			m.absorb(class, keep, &pooled)
		}
	}
	var prior, recency [ageBands]float32
	for band, e := range pooled {
		prior[band] = e.chance(priorChance, pooledPriorPages)
		recency[band] = s.recencyWorth(bandStart(band))
	}
	unseen := hitDensities(&prior)
	for class, seen := range m.seen {
		densities := unseen
		if seen {
			var chances [ageBands]float32
			for band := range chances {
				chances[band] = m.tables[class][band].chance(prior[band], classPriorPages)
			}
			densities = hitDensities(&chances)
		}
		favour := s.favour(class / gapLevels)
		for band, density := range densities {
			m.worths[class][band].Store(math.Float32bits(density*favour + recency[band]))
		}
	}
}

// absorb fades the evidence on a class, adds the new, and sums it into pooled.
func (m *reuseModel) absorb(class int, keep float32, pooled *[ageBands]evidence) {
	var endedLater, waitingLater float32
	for band := ageBands - 1; band >= 0; band-- {
		row := &m.tables[class][band]
		reused, lost := drain(&m.reused[class][band]), drain(&m.lost[class][band])
		// A wait lost or still under way in this band has seen half of it.
		underWay := waitingLater + row.waiting/2
		reached := endedLater + reused + lost/2 + underWay - row.counted
		endedLater += reused + lost
		waitingLater += row.waiting
		row.waiting, row.counted = 0, underWay

		kept := keep * ampleEvidence / max(row.reached, ampleEvidence)
		// A race or a resize can make waits vanish uncounted, hence the max.
		row.reached = faded(row.reached, kept) + max(reached, reused)
		row.reused = faded(row.reused, kept) + reused
		pooled[band].reached += row.reached
		pooled[band].reused += row.reused
	}
}

// drain empties a counter, and spares the write if it is empty already.
func drain(counter *atomic.Uint32) float32 {
	if counter.Load() == 0 {
		return 0
	}
	return float32(counter.Swap(0))
}

// fade is the share that is left after so many time constants.
func fade(periods float32) float32 { return float32(math.Exp(-float64(periods))) }

// faded drops what has become negligible, since arithmetic on subnormal numbers
// is slow.
func faded(count, keep float32) float32 {
	if count < 1e-6 {
		return 0
	}
	return count * keep
}

// hitDensities gives, for a page at the start of each band, the best ratio of
// expected hits to expected time held over all the ages at which it could be
// given up. This is the Gittins index of the wait. Working down from the oldest
// band, a stay takes in the stay after it for as long as that raises its ratio,
// so each band is merged once.
func hitDensities(chances *[ageBands]float32) (densities [ageBands]float32) {
	type stay struct{ hits, time, outlasted float32 }
	var stack [ageBands]stay
	later := stack[:0]
	for band := ageBands - 1; band >= 0; band-- {
		chance := chances[band]
		if band == 0 {
			chance = 0 // hits in the tick of the last use are not seen
		}
		s := stay{chance, (bandStart(band+1) - bandStart(band)) * (1 - chance/2), 1 - chance}
		for len(later) > 0 {
			next := later[len(later)-1]
			if next.hits*s.time < s.hits*next.time {
				break
			}
			later = later[:len(later)-1]
			s = stay{s.hits + s.outlasted*next.hits, s.time + s.outlasted*next.time, s.outlasted * next.outlasted}
		}
		later = append(later, s)
		densities[band] = s.hits / s.time
	}
	return densities
}
