package prefetch

import "math"

const (
	minWindow    = 2
	firstWindow  = 4
	provenWindow = 16      // a stream with this window outlives a pause
	windowLimit  = 1 << 20 // keeps sums of windows within an int32

	// A step of up to smallGap strides counts as steady progress.
	smallGap = 4

	// A stream is idle after idleBase + idlePaces*pace calls without a step.
	idleBase  = 16
	idlePaces = 4
	maxPace   = 64
)

// A stream is a run that is being read ahead. Lengths are in strides.
type stream struct {
	last   uint64 // the reader's latest page
	stride int32
	ahead  int32  // pages issued past last
	window int32  // the most that ahead should be
	seen   uint32 // when the reader was at last
	pace   uint32 // a decaying maximum of the time between its steps
	leapt  bool   // the latest step was long, and has not been believed
}

func clampWindow(n int) int32 { return int32(min(max(n, 0), windowLimit)) }

// lowWater is how few pages may remain ahead before a refill. Small windows wait
// longer, or their reads would be too short to pay.
func lowWater(window int32) int32 {
	if window <= 32 {
		return window / 4
	}
	return window / 2
}

func (s *stream) idle(now uint32) bool { return now-s.seen > idleBase+idlePaces*s.pace }

// reach is the longest step that continues s. Resident pages go unreported, so
// a stream that has proved itself may step past what it issued.
func (s *stream) reach(now uint32) int32 {
	switch {
	case s.idle(now), s.window < provenWindow:
		return smallGap
	case s.leapt:
		return s.ahead + 2*s.window
	}
	return s.ahead + s.window
}

// refuted reports whether a miss on page, which does not continue s, shows that
// s is no run but part of a region that is read in no order.
func (s *stream) refuted(page uint64) bool {
	const radius = 32
	return s.stepsTo(page, radius) > 2*smallGap || steps(page, s.last, s.stride, radius) > 0
}

// believe reports whether a step is the reader's. One long step may be a stray
// access, and following it would leave the reader behind; two in a row are not.
func (s *stream) believe(steps int32) bool {
	s.leapt = steps > smallGap && !s.leapt
	return !s.leapt
}

// stepsTo returns how many strides page lies past the reader, or 0 if that is
// not a whole number from 1 to reach.
func (s *stream) stepsTo(page uint64, reach int32) int32 {
	return steps(s.last, page, s.stride, reach)
}

func steps(from, to uint64, stride, reach int32) int32 {
	if stride < 0 {
		from, to, stride = to, from, -stride
	}
	if gap := to - from; gap <= uint64(reach)*uint64(stride) && to > from && gap%uint64(stride) == 0 {
		return int32(gap / uint64(stride))
	}
	return 0
}

// near reports whether s may have issued page: it is ahead of the reader, or the
// reader has lately skipped it.
func (s *stream) near(page uint64) bool {
	return s.stepsTo(page, s.ahead) > 0 || steps(page, s.last, s.stride, s.window) > 0
}

func (s *stream) halve() { s.window = max(s.window/2, minWindow) }

// advance moves the reader. A page of growth for each steady step doubles the
// window each time that it is used up. A stream proves itself only by exact
// steps, since accesses to a hot region make small gaps by chance.
func (s *stream) advance(steps int32, now uint32, maxWindow int) {
	if s.idle(now) {
		s.halve()
	} else {
		s.pace = min(max(now-s.seen, s.pace-(s.pace+7)/8), maxPace)
		if steps == 1 || steps <= smallGap && s.window >= provenWindow {
			s.window = min(s.window+1, max(clampWindow(maxWindow), provenWindow))
		}
	}
	s.last += uint64(int64(steps) * int64(s.stride))
	s.ahead = max(s.ahead-steps, 0)
	s.seen = now
}

// issue returns the next count pages, or as many as exist.
func (s *stream) issue(count int32) Run {
	left := (math.MaxUint64 - s.last) / uint64(abs(s.stride))
	if s.stride < 0 {
		left = s.last / uint64(-s.stride)
	}
	if count <= 0 || left <= uint64(s.ahead) {
		return Run{}
	}
	count = int32(min(uint64(count), left-uint64(s.ahead)))
	first := s.last + uint64(int64(s.ahead+1)*int64(s.stride))
	s.ahead += count
	return Run{First: first, Stride: int64(s.stride), Count: int(count)}
}

func abs(n int32) int32 { return max(n, -n) }
