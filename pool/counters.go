package pool

import (
	"math/bits"
	"time"
	"unsafe"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/race"
)

// hitCounter is striped by the address of the caller's stack, which differs
// between goroutines and costs nothing to find. Two that run at the same moment
// rarely share a stripe, so the increment is a plain one: a locked one would
// double the cost of View, and a shared stripe only loses some counts.
type hitCounter struct {
	stripes [1 << stripeBits]struct {
		n aligned.Uint64
		_ [56]byte
	}
	reported aligned.Uint64 // keeps the sum from ever going back
}

const stripeBits = 8

// add returns the stripe's count.
func (c *hitCounter) add() uint64 {
	var onStack byte
	n := &c.stripes[uint32(uintptr(unsafe.Pointer(&onStack))>>11)*0x9e3779b1>>(32-stripeBits)].n
	if race.Enabled || bits.UintSize < 64 {
		return n.Inc()
	}
	plain := (*uint64)(unsafe.Pointer(n))
	*plain++
	return *plain
}

func (c *hitCounter) sum() uint64 {
	var sum uint64
	for i := range c.stripes {
		sum += c.stripes[i].n.Load()
	}
	c.reported.Raise(sum)
	return c.reported.Load()
}

// counters count what is slower than a hit anyway. Stats describes them.
type counters struct {
	misses, evictions aligned.Uint64
	reads, writes     ioCounters

	frameWaits, latchWaits, writeWaits, throttled    aligned.Uint64
	prefetched, prefetchUsed, prefetchWasted, warmed aligned.Uint64
	logFlushes, checkpoints                          aligned.Uint64
	corrupt, backgroundErrors                        aligned.Uint64
	lastBackgroundError                              atomic.Error
	syncs                                            ioCounters
}

type ioCounters struct {
	pages, errors, nanos aligned.Uint64
	latency              [latencyBuckets]aligned.Uint64
}

func (c *ioCounters) note(pages int, took time.Duration, err error) {
	if err == nil {
		c.pages.Add(uint64(pages))
	} else {
		c.errors.Inc()
	}
	c.nanos.Add(uint64(took))
	c.latency[min(bits.Len64(uint64(max(took-1, 0)/firstLatencyBound)), latencyBuckets-1)].Inc()
}

func (c *ioCounters) snapshot() IOStats {
	s := IOStats{Pages: c.pages.Load(), Errors: c.errors.Load(), Time: time.Duration(c.nanos.Load())}
	for k := range c.latency {
		s.latency[k] = c.latency[k].Load()
		s.Calls += s.latency[k]
	}
	return s
}
