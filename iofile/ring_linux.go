package iofile

import (
	"runtime"
	"sync"
	"time"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/uring"
)

type ringState uint8

const (
	ringAwake    ringState = iota // will look at the backlog before it sleeps
	ringParked                    // has nothing in flight, and waits on ring.work
	ringInKernel                  // waits for a completion or a Wake
)

// Each submission costs about as much as ten requests do, so a busy ring lets a
// batch gather.
const (
	busyDemand = 16
	fullBatch  = 32
	maxDelay   = time.Millisecond
)

// ring is the io_uring engine. One goroutine, locked to its thread, makes every
// submission, because the kernel cancels the requests of a thread that exits
// and any caller's thread might. Whatever arrives while that goroutine is busy
// forms the next batch.
type ring struct {
	flight   *flight // the goroutine's own, except for Wake
	depth    int
	fallback *workers
	stopped  chan error

	// demand counts the demand requests in backlog, waiting or running. It is only
	// a hint to readers, and falls before Done is called so that a lone caller
	// never sees its own last request.
	demand atomic.Int32
	// waking is held shared from the decision to Wake, under mu, to the call, which
	// is too slow to make under mu. The kernel's ring is closed under it.
	waking sync.RWMutex

	mu       sync.Mutex
	work     sync.Cond
	backlog  backlog
	state    ringState
	arrived  bool // a request was submitted since the goroutine last took any
	closed   bool
	alarm    *time.Timer
	alarmSet bool
}

func startRing(depth int, fallback *workers) (*ring, error) {
	return startRingOn(func() (kernelRing, error) { return uring.New(depth) }, depth, fallback)
}

func startRingOn(setUp func() (kernelRing, error), depth int, fallback *workers) (*ring, error) {
	g := &ring{depth: depth, fallback: fallback, stopped: make(chan error)}
	g.work.L = &g.mu
	g.alarm = time.AfterFunc(time.Hour, g.soundAlarm)
	g.alarm.Stop()
	started := make(chan error)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		kernel, err := setUp()
		if err != nil {
			started <- err
			return
		}
		g.flight = newFlight(kernel, depth)
		close(started)
		g.run()
		g.waking.Lock()
		err = kernel.Close()
		g.waking.Unlock()
		g.stopped <- err
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return g, nil
}

// submit queues the batch. If it returns true the caller must call interrupt,
// after releasing its own locks.
func (g *ring) submit(batch fifo) (asleep bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for !batch.empty() {
		r := batch.pop()
		if !r.Background {
			g.demand.Inc()
		}
		g.backlog.push(r)
	}
	g.arrived = true
	if g.state == ringInKernel && g.isWorthWaiting() {
		if !g.alarmSet {
			g.alarmSet = true
			g.alarm.Reset(maxDelay)
		}
		return false
	}
	return g.rouse()
}

// isWorthWaiting reports whether so much demand is in flight that a completion
// will soon end the goroutine's wait anyway, and with a larger batch.
func (g *ring) isWorthWaiting() bool {
	running := g.backlog.running.demand
	return running >= busyDemand && int(g.demand.Load())-running < fullBatch
}

// soundAlarm keeps requests from waiting behind a device that has stalled.
func (g *ring) soundAlarm() {
	g.mu.Lock()
	g.alarmSet = false
	asleep := g.rouse()
	g.mu.Unlock()
	if asleep {
		g.interrupt()
	}
}

// rouse is called under mu, and its result means what that of submit does.
func (g *ring) rouse() (asleep bool) {
	if g.state == ringAwake || !g.hasReady() {
		return false
	}
	was := g.state
	g.state = ringAwake
	if was == ringParked {
		g.work.Signal()
		return false
	}
	g.waking.RLock()
	return true
}

func (g *ring) hasReady() bool { return g.backlog.ready(g.backlog.running.room(g.depth)) != nil }

func (g *ring) interrupt() {
	g.flight.kernel.Wake()
	g.waking.RUnlock()
}

func (g *ring) demandLoad() int { return int(g.demand.Load()) }

// close waits for every request. No submit may follow it.
func (g *ring) close() error {
	g.mu.Lock()
	g.closed = true
	defer g.alarm.Stop()
	g.work.Signal()
	g.mu.Unlock()
	return <-g.stopped
}

func (g *ring) run() {
	for {
		batch, open := g.take()
		if !open {
			return
		}
		ended := g.flight.exchange(batch)
		starved := g.retire(ended)
		for _, o := range ended {
			if o.redo {
				g.fallback.submit(o.request)
			} else {
				o.request.finish(o.err)
			}
		}
		clear(ended)
		if starved {
			runtime.Gosched()
		}
	}
}

// take returns the requests that may start now, and parks while there is
// nothing to do.
func (g *ring) take() (batch fifo, open bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.backlog.idle() {
		if g.closed {
			return batch, false
		}
		g.state = ringParked
		g.work.Wait()
	}
	g.state, g.arrived = ringInKernel, false
	for {
		r := g.backlog.start(g.backlog.running.room(g.depth))
		if r == nil {
			return batch, true
		}
		batch.push(r)
	}
}

// retire frees the places of the ended requests, and reports whether the
// goroutine should yield once it has called their Done.
//
// The goroutines that Done wakes queue up on this goroutine's processor, which
// it keeps while it is in the kernel. If requests arrived meanwhile, another
// processor is running them. If none did, they may be waiting for this one,
// which matters if they are demand or if there is nothing else to submit. A
// busy ring does not yield: for a locked thread that is two hand-overs, during
// which the device would run dry.
func (g *ring) retire(ended []outcome) (starved bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.state = ringAwake
	awaited, busy := false, g.backlog.running.demand >= busyDemand
	for _, o := range ended {
		g.backlog.running.add(o.request, -1)
		if !o.request.Background {
			g.demand.Dec()
			awaited = true
		}
	}
	return len(ended) > 0 && !busy && !g.arrived && (awaited || !g.hasReady())
}
