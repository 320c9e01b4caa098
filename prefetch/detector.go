// Package prefetch decides what to read ahead. It does no I/O.
//
// A [Detector] watches the misses of one file for runs: pages at a constant
// stride, forward or backward, with other runs and random misses in between. It
// keeps a window of pages ahead of each run's reader, and refills it in large
// chunks so that adjacent pages share one read. A window grows as its pages are
// used and shrinks as they are wasted.
//
// A detector never hears of hits on ordinary pages, so they pay nothing for it.
package prefetch

// A Run is the pages First, First+Stride, and so on: Count of them, which may be
// none. It never goes below page 0 or overflows, but may pass the end of the file.
type Run struct {
	First  uint64
	Stride int64
	Count  int
}

const (
	maxStreams = 16

	// The misses in line that start a stream. Where other misses lie nearby, as
	// in a small file, short lines arise by chance.
	evidenceAlone   = 4
	evidenceCrowded = 16

	// Waste raises doubt and use lowers it. Each doubtPerMiss of it asks for one
	// more miss of evidence, which stops read-ahead for runs that always end early.
	doubtPerWaste = 2
	doubtPerMiss  = 8
	maxDoubt      = 12 * doubtPerMiss
)

// A Detector follows up to 16 runs in one file. The zero value is ready to use.
// It never allocates, and is not safe for concurrent use.
//
// The maxWindow of Miss and Used bounds the pages outstanding ahead of the
// readers of all runs together. A run whose reader has fallen silent stops
// counting until that reader returns.
type Detector struct {
	history history
	streams [maxStreams]stream
	active  int    // streams[:active] are in use
	now     uint32 // counts calls of Miss and Used; may wrap
	doubt   int32
}

// Miss reports that a reader needs page and it is not resident, and returns
// what to read ahead. The caller skips the pages that are resident, and may drop
// any of the others.
func (d *Detector) Miss(page uint64, maxWindow int) Run {
	d.now++
	if s, steps := d.follow(page); s != nil {
		if !s.believe(steps) {
			return Run{}
		}
		s.advance(steps, d.now, maxWindow)
		// If page had been issued, the caller dropped it, and most likely those
		// after it, so they are issued again.
		s.ahead = 0
		return d.refill(s, maxWindow)
	}
	l := d.history.add(page)
	spare := l.length - d.doubt/doubtPerMiss
	if spare < evidenceAlone || spare < evidenceCrowded && d.history.crowded(page, l.stride) {
		return Run{}
	}
	s := d.vacancy()
	*s = stream{last: page, stride: l.stride, window: firstWindow, seen: d.now, pace: l.pace}
	return d.refill(s, maxWindow)
}

// Used reports the first use of a page that was read ahead, and returns what to
// read next. A page that belongs to none of the detector's runs is ignored.
func (d *Detector) Used(page uint64, maxWindow int) Run {
	d.now++
	s, steps := d.follow(page)
	if s == nil || !s.believe(steps) {
		return Run{}
	}
	d.doubt = max(d.doubt-1, 0)
	s.advance(steps, d.now, maxWindow)
	return d.refill(s, maxWindow)
}

// Wasted reports that a page that was read ahead was evicted unused.
func (d *Detector) Wasted(page uint64) {
	d.raiseDoubt(1)
	for i := range d.active {
		if s := &d.streams[i]; s.near(page) {
			s.halve()
		}
	}
}

func (d *Detector) raiseDoubt(wasted int32) { d.doubt = min(d.doubt+wasted*doubtPerWaste, maxDoubt) }

// follow returns the stream that page continues most closely, if any, and by how
// many strides. On the way it forgets streams that stop or are refuted before
// they prove themselves, which random accesses would otherwise keep alive.
func (d *Detector) follow(page uint64) (best *stream, steps int32) {
	for i := 0; i < d.active; {
		s := &d.streams[i]
		if s.window < provenWindow && (s.idle(d.now) || s.refuted(page)) {
			d.raiseDoubt(s.ahead)
			d.active--
			*s = d.streams[d.active]
			continue
		}
		if n := s.stepsTo(page, s.reach(d.now)); n > 0 && (best == nil || n < steps) {
			best, steps = s, n
		}
		i++
	}
	return best, steps
}

// vacancy returns an unused stream, or else the one silent for longest.
func (d *Detector) vacancy() *stream {
	if d.active < maxStreams {
		d.active++
		return &d.streams[d.active-1]
	}
	oldest := &d.streams[0]
	for i := range d.streams {
		if s := &d.streams[i]; d.now-s.seen > d.now-oldest.seen {
			oldest = s
		}
	}
	return oldest
}

// refill tops up the window of s, within an equal share of maxWindow.
func (d *Detector) refill(s *stream, maxWindow int) Run {
	if s.ahead > lowWater(s.window) {
		return Run{}
	}
	budget := clampWindow(maxWindow)
	room, readers := budget, int32(0)
	for i := range d.active {
		if t := &d.streams[i]; !t.idle(d.now) {
			room -= t.ahead
			readers++
		}
	}
	target := min(s.window, max(budget/readers, 1))
	if s.ahead > lowWater(target) {
		return Run{}
	}
	return s.issue(min(target-s.ahead, room))
}
