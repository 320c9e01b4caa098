// Package promstats exports the statistics of a pool to Prometheus.
//
// Every metric's name starts with pagepool_, and has the label pool:
//
//	info{policy,engine}                        always 1
//	page_size_bytes, frames                    gauges of the capacity
//	resident_pages, pinned_pages, dirty_pages  gauges of its use
//	open_files{mode}                           direct, buffered or store
//	hits_total, misses_total, evictions_total
//	waits_total{reason}                        frame, latch, write or throttle
//	prefetched_pages_total, prefetch_used_pages_total, prefetch_wasted_pages_total
//	warmed_pages_total
//	io_duration_seconds{op}                    a histogram; read, write or sync
//	io_errors_total{op}, io_pages_total{op}
//	log_flushes_total, checkpoints_total
//	corrupt_pages_total, background_errors_total
//
// [pool.Stats] says what each one counts.
package promstats

import (
	"maps"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pagepool/pagepool/pool"
)

// NewCollector returns a collector that calls [pool.Pool.Stats] once for each
// scrape. The name becomes the label pool, so pools with different names can
// share a registry. Unregister the collector when the pool is closed.
func NewCollector(p *pool.Pool, name string) prometheus.Collector {
	return collector(name, p.Stats)
}

func collector(name string, stats func() pool.Stats) prometheus.Collector {
	// Every scrape has the same metrics, so they can describe themselves.
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		scrape{out, prometheus.Labels{"pool": name}}.report(stats())
	})
}

type scrape struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (c scrape) report(s pool.Stats) {
	c.with("policy", s.Policy).with("engine", s.Engine.String()).
		gauge("info", "The replacement policy and the I/O engine in use.", 1)
	c.gauge("page_size_bytes", "The size of a page.", s.PageSize)
	c.gauge("frames", "The capacity in pages.", s.Frames)
	c.gauge("resident_pages", "Frames that hold a page or are reading one.", s.Resident)
	c.gauge("pinned_pages", "Pages that a caller holds.", s.Pinned)
	c.gauge("dirty_pages", "Pages with changes that their store lacks.", s.Dirty)
	for mode, files := range map[string]int{"direct": s.DirectFiles, "buffered": s.BufferedFiles, "store": s.StoreFiles} {
		c.with("mode", mode).gauge("open_files", "Open files, by how they are reached.", files)
	}

	c.counter("hits_total", "Requests that started no read.", s.Hits)
	c.counter("misses_total", "Requests that started a read.", s.Misses)
	c.counter("evictions_total", "Pages dropped to make room.", s.Evictions)
	for reason, waits := range map[string]uint64{
		"frame": s.FrameWaits, "latch": s.LatchWaits, "write": s.WriteWaits, "throttle": s.Throttled,
	} {
		c.with("reason", reason).counter("waits_total",
			"Waits for a free frame, a latch, the write of a victim, or the dirty limit.", waits)
	}

	c.counter("prefetched_pages_total", "Pages read ahead.", s.Prefetched)
	c.counter("prefetch_used_pages_total", "Pages read ahead and then requested.", s.PrefetchUsed)
	c.counter("prefetch_wasted_pages_total", "Pages read ahead and given up unused.", s.PrefetchWasted)
	c.counter("warmed_pages_total", "Pages loaded from warm lists.", s.Warmed)

	c.with("op", "read").transfers(s.Reads)
	c.with("op", "write").transfers(s.Writes)
	c.with("op", "sync").calls(s.Syncs)
	c.counter("log_flushes_total", "Calls that flushed the engine's log.", s.LogFlushes)
	c.counter("checkpoints_total", "Checkpoints that succeeded.", s.Checkpoints)
	c.counter("corrupt_pages_total", "Pages read that failed their check.", s.Corrupt)
	c.counter("background_errors_total", "Rounds of the background writer that failed.", s.BackgroundErrors)
}

func (c scrape) transfers(s pool.IOStats) {
	c.calls(s)
	c.counter("io_pages_total", "Pages moved by the calls that succeeded.", s.Pages)
}

func (c scrape) calls(s pool.IOStats) {
	c.counter("io_errors_total", "Calls on files and stores that failed.", s.Errors)
	buckets := make(map[float64]uint64)
	for bound, calls := range s.Latencies() {
		buckets[bound.Seconds()] = calls
	}
	c.send(prometheus.NewConstHistogram(
		c.desc("io_duration_seconds", "Latency of calls on files and stores, time in the queue included."),
		s.Calls, s.Time.Seconds(), buckets))
}

func (c scrape) gauge(name, help string, value int) {
	c.send(prometheus.NewConstMetric(c.desc(name, help), prometheus.GaugeValue, float64(value)))
}

func (c scrape) counter(name, help string, value uint64) {
	c.send(prometheus.NewConstMetric(c.desc(name, help), prometheus.CounterValue, float64(value)))
}

func (c scrape) with(label, value string) scrape {
	c.labels = maps.Clone(c.labels)
	c.labels[label] = value
	return c
}

func (c scrape) desc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("pagepool_"+name, help, nil, c.labels)
}

// send turns an error, such as a name that is not UTF-8, into one from Register.
func (c scrape) send(m prometheus.Metric, err error) {
	if err != nil {
		m = prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
	c.out <- m
}
