package pool

import (
	"sync"

	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/prefetch"
)

const (
	// callBytes is the size at which a device gains no more from merging.
	callBytes = 1 << 20
	// windowBytes keeps enough such calls in flight to saturate it.
	windowBytes = 8 << 20
	// outlivedAfter is the age, in demand misses, from which an unused page
	// gives way to a new prefetch when the budget is full.
	outlivedAfter = 64
)

// Prefetch starts reading count pages from first, and returns at once. It is a
// hint: pages past the end of the file or beyond the budget, which is a quarter
// of the pool or half if frames are free, are left out, and errors wait for the
// request that wants the page. A page does not count as used until it is.
func (f *File) Prefetch(first PageNo, count int) {
	f.prefetchRun(prefetch.Run{First: uint64(first), Stride: 1, Count: count}, nil)
}

// readAhead tells the detector of a miss, or of the first use of a page that
// was read ahead, and starts the reads that it asks for.
func (f *File) readAhead(n PageNo, r request, wasAhead bool) {
	p, c := f.pool, r.cursor
	if p.options.DisableReadAhead || r.foreseen {
		return
	}
	observe := (*prefetch.Detector).Miss
	if wasAhead {
		observe = (*prefetch.Detector).Used
	}
	var run prefetch.Run
	switch {
	case c == nil:
		f.detectorMu.Lock()
		run = observe(&f.detector, uint64(n), min(p.aheadBudget(), p.pagesIn(windowBytes)))
		f.detectorMu.Unlock()
	case c.hint != Random:
		if c.detector == nil {
			c.detector = new(prefetch.Detector)
		}
		run = observe(c.detector, uint64(n), c.ring/2)
	}
	f.prefetchRun(run, c)
}

func (f *File) noteWasted(n PageNo) {
	f.detectorMu.Lock()
	f.detector.Wasted(uint64(n))
	f.detectorMu.Unlock()
}

func (p *Pool) aheadBudget() int { return p.capacity() / 4 }

func (f *File) prefetchRun(run prefetch.Run, c *Cursor) {
	if run.Count <= 0 {
		return
	}
	if run.Stride < 0 { // reads merge in ascending order only
		run.First, run.Stride = run.First+uint64(run.Stride*int64(run.Count-1)), -run.Stride
	}
	r := reads{file: f, purpose: forLater, cursor: c}
	for n := PageNo(run.First); run.Count > 0 && f.admits(n) && r.add(n); n += PageNo(run.Stride) {
		run.Count--
	}
	r.submit()
}

// reads gathers pages that nobody waits for yet into as few loads as it can.
type reads struct {
	file    *File
	purpose purpose
	cursor  *Cursor
	warming *sync.WaitGroup

	last     *load
	requests []*iofile.Request
}

// add includes page n, unless it is resident or out of reach. It reports false
// if no frame can be spared.
func (r *reads) add(n PageNo) bool {
	f, p := r.file, r.file.pool
	if _, fr := p.table.Lookup(f.key(n)); fr != nil || !f.admits(n) {
		return true
	}
	i, ok := r.spareFrame(n)
	if !ok {
		return false
	}
	if !f.enter(i, n) {
		p.recycle(i)
		return true
	}
	if r.purpose == forLater {
		p.requeue(i, ahead)
		p.counts.prefetched.Inc()
	}
	if l := r.last; l == nil || n != l.first+PageNo(len(l.frames)) || len(l.frames) >= p.pagesIn(callBytes) {
		r.last = f.newLoad(n, r.purpose)
		r.requests = append(r.requests, &r.last.request)
		if r.last.warming = r.warming; r.warming != nil {
			r.warming.Add(1)
		}
	}
	r.last.add(i)
	p.speculating.Inc()
	return true
}

// spareFrame finds a frame with no wait and no write, and none that demand is
// waiting for.
func (r *reads) spareFrame(n PageNo) (uint32, bool) {
	f, p := r.file, r.file.pool
	// Demand can take an unused page's frame, but not while it is being read.
	if p.frameWaiters.Load() > 0 || int(p.speculating.Load()) >= max(p.capacity()/2, 1) || f.disk.failure.Load() != nil {
		return 0, false
	}
	if r.purpose == forWarmth {
		return p.free.pop()
	}
	var c candidate
	switch unused, budget := p.queues.len(ahead), p.aheadBudget(); {
	case unused < budget:
		c = p.findFrame(need{file: f, page: n, cursor: r.cursor, speculative: true}, failed)
	case unused < 2*budget && p.free.len() > 0:
		return p.free.pop()
	default:
		c = p.takeQueued(search{queue: ahead, depth: glance, minAge: outlivedAfter})
	}
	return c.frame, c.state == policy.Clean
}

func (r *reads) submit() {
	if len(r.requests) > 0 {
		r.file.pool.io.Submit(r.requests...)
	}
	r.last, r.requests = nil, r.requests[:0]
}
