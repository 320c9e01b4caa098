package pool

import (
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/pagepool/pagepool/iofile"
)

// Stats describe a pool. Counts run from its creation. The fields are read one
// by one while the pool runs, so they need not add up exactly.
type Stats struct {
	Policy   string        // the replacement policy's name
	Engine   iofile.Engine // what serves local files: never EngineAuto
	PageSize int
	Frames   int // the capacity

	DirectFiles   int // open local files with direct I/O
	BufferedFiles int // open local files that go through the system's cache
	StoreFiles    int // open files on a user's store

	Resident int // frames that hold a page, or are reading one
	Pinned   int // of those, the ones that a caller holds
	Dirty    int // of those, the ones with changes that the store lacks

	// Hits are requests that started no read. The count can fall a little short
	// when goroutines hit at the same moment.
	Hits      uint64
	Misses    uint64 // requests that started a read
	Evictions uint64 // pages dropped to make room

	FrameWaits uint64 // times that a request waited because no frame could be had
	LatchWaits uint64 // requests that found their page latched against them
	WriteWaits uint64 // requests that had to write a victim first
	Throttled  uint64 // writers slowed by [Options.DirtyLimit]

	Prefetched     uint64 // pages read ahead
	PrefetchUsed   uint64 // of those, the ones since requested
	PrefetchWasted uint64 // of those, the ones given up unused
	Warmed         uint64 // pages loaded from warm lists

	Reads, Writes, Syncs IOStats // calls on files and stores, without doublewrite files
	LogFlushes           uint64  // calls of [Options.FlushLog]
	Checkpoints          uint64  // those that succeeded

	Corrupt             uint64 // pages read that failed their check
	BackgroundErrors    uint64 // rounds of the background writer that failed
	LastBackgroundError error  `json:"-"` // the latest of those, or nil
}

const (
	firstLatencyBound = 8 * time.Microsecond
	latencyBuckets    = 22 // each twice the one before; the last has no bound
)

// IOStats describe one kind of call.
type IOStats struct {
	Calls  uint64        // those that have ended
	Pages  uint64        // moved by the calls that succeeded
	Errors uint64        // calls that failed
	Time   time.Duration // the sum of their latencies, time in the queue included

	latency [latencyBuckets]uint64
}

// Latencies yields a cumulative histogram: ascending bounds, each with the number
// of calls that took no longer.
func (s IOStats) Latencies() iter.Seq2[time.Duration, uint64] {
	return func(yield func(time.Duration, uint64) bool) {
		var calls uint64
		for k, count := range s.latency[:latencyBuckets-1] {
			if calls += count; !yield(firstLatencyBound<<k, calls) {
				return
			}
		}
	}
}

func (s IOStats) String() string {
	text := fmt.Sprintf("%d calls", s.Calls)
	if s.Pages > 0 {
		text = fmt.Sprintf("%d pages in %s", s.Pages, text)
	}
	if s.Calls > 0 {
		text += fmt.Sprintf(", %v on average", (s.Time / time.Duration(s.Calls)).Round(time.Microsecond))
	}
	return text + fmt.Sprintf(", %d errors", s.Errors)
}

// HitRatio returns the share of requests that were hits, or 0 before any.
func (s Stats) HitRatio() float64 { return float64(s.Hits) / float64(max(s.Hits+s.Misses, 1)) }

// String lays the statistics out for a person, in a form that may change.
func (s Stats) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "pool       %d frames of %d bytes, policy %s, engine %v\n", s.Frames, s.PageSize, s.Policy, s.Engine)
	fmt.Fprintf(&b, "files      %d direct, %d buffered, %d on stores\n", s.DirectFiles, s.BufferedFiles, s.StoreFiles)
	fmt.Fprintf(&b, "pages      %d resident, %d pinned, %d dirty\n", s.Resident, s.Pinned, s.Dirty)
	fmt.Fprintf(&b, "requests   %d hits (%.1f%%), %d misses, %d evictions\n", s.Hits, 100*s.HitRatio(), s.Misses, s.Evictions)
	fmt.Fprintf(&b, "waits      %d for a frame, %d for a latch, %d for a write, %d throttled\n",
		s.FrameWaits, s.LatchWaits, s.WriteWaits, s.Throttled)
	fmt.Fprintf(&b, "prefetch   %d pages, %d used, %d wasted; %d warmed\n", s.Prefetched, s.PrefetchUsed, s.PrefetchWasted, s.Warmed)
	fmt.Fprintf(&b, "reads      %v, %d corrupt pages\n", s.Reads, s.Corrupt)
	fmt.Fprintf(&b, "writes     %v\n", s.Writes)
	fmt.Fprintf(&b, "syncs      %v; %d log flushes, %d checkpoints", s.Syncs, s.LogFlushes, s.Checkpoints)
	if s.BackgroundErrors > 0 {
		fmt.Fprintf(&b, "\nbackground %d errors, the last: %v", s.BackgroundErrors, s.LastBackgroundError)
	}
	return b.String()
}

// Stats takes no lock and stalls no request. It reads every frame's word to
// count the pins, so its own cost grows with the pool.
func (p *Pool) Stats() Stats {
	c := &p.counts
	s := Stats{
		Policy: p.options.Policy.String(), Engine: p.io.Engine(), PageSize: p.PageSize(),
		Dirty: int(p.dirtyPages.Load()),
		Hits:  p.hits.sum(), Misses: c.misses.Load(), Evictions: c.evictions.Load(),
		FrameWaits: c.frameWaits.Load(), LatchWaits: c.latchWaits.Load(),
		WriteWaits: c.writeWaits.Load(), Throttled: c.throttled.Load(),
		PrefetchUsed: c.prefetchUsed.Load(), PrefetchWasted: c.prefetchWasted.Load(),
		Prefetched: c.prefetched.Load(), Warmed: c.warmed.Load(),
		Reads: c.reads.snapshot(), Writes: c.writes.snapshot(), Syncs: c.syncs.snapshot(),
		LogFlushes: c.logFlushes.Load(), Checkpoints: c.checkpoints.Load(), Corrupt: c.corrupt.Load(),
		BackgroundErrors: c.backgroundErrors.Load(), LastBackgroundError: c.lastBackgroundError.Load(),
	}
	for _, i := range *p.inService.Load() {
		s.Frames++
		if fr := &p.frames[i]; fr.Key().File != 0 {
			s.Resident++
			if fr.Latch.Pins() > 0 {
				s.Pinned++
			}
		}
	}
	for f := range p.files.all() {
		switch f.disk.mode() {
		case iofile.Direct:
			s.DirectFiles++
		case iofile.Buffered:
			s.BufferedFiles++
		default:
			s.StoreFiles++
		}
	}
	return s
}
