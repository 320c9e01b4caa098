package iofile

import (
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"sync"
)

// sharedDepths bounds the workers of all stores together, as a multiple of the
// depth. Past it each store still gets one worker for demand and one for
// background requests, so stuck stores slow the others but never stop them.
const sharedDepths = 4

var errGoexit = errors.New("store called runtime.Goexit")

// workers is the portable engine: goroutines, started as they are needed, that
// make blocking calls.
type workers struct {
	depth int
	wg    sync.WaitGroup

	mu      sync.Mutex
	lanes   map[laneKey]*lane // only those with requests
	spare   []*lane
	idle    []chan job // of parked workers, the most recently used last
	running load
	closed  bool
}

// lane is the backlog of one store. All Files share one.
type lane struct {
	backlog
	key laneKey
}

type laneKey struct {
	store Store
	kind  reflect.Type // in place of a store that cannot be a map key
}

type job struct {
	*Request
	lane *lane
}

func keyOf(s Store) laneKey {
	if _, local := s.(*File); local || s == nil {
		return laneKey{}
	}
	if t := reflect.TypeOf(s); t.Kind() != reflect.Pointer && !equalsItself(s) {
		return laneKey{kind: t}
	}
	return laneKey{store: s}
}

// equalsItself is false for a value that holds a slice, a map, a func or a NaN.
func equalsItself(s Store) (equal bool) {
	defer func() { _ = recover() }()
	same := s
	return s == same
}

func newWorkers(depth int) *workers {
	return &workers{depth: depth, lanes: make(map[laneKey]*lane)}
}

func (w *workers) submit(r *Request) {
	key := keyOf(r.Store)
	w.mu.Lock()
	defer w.mu.Unlock()
	l := w.lanes[key]
	if l == nil {
		if last := len(w.spare) - 1; last >= 0 {
			l, w.spare = w.spare[last], w.spare[:last]
		} else {
			l = new(lane)
		}
		l.key, w.lanes[key] = key, l
	}
	l.push(r)
	w.dispatch(l)
}

// dispatch gives a worker to each request of l that may start. A lane that is
// left with a backlog has a request running, whose end calls dispatch again.
func (w *workers) dispatch(l *lane) {
	for {
		demand, background := l.running.room(w.depth)
		anyDemand, anyBackground := w.running.room(sharedDepths * w.depth)
		r := l.start(
			demand && (anyDemand || l.running.demand == 0),
			background && (anyBackground || l.running.background == 0))
		if r == nil {
			return
		}
		w.running.add(r, 1)
		var inbox chan job
		if last := len(w.idle) - 1; last >= 0 {
			inbox, w.idle = w.idle[last], w.idle[:last]
		} else {
			inbox = w.spawn()
		}
		inbox <- job{r, l}
	}
}

func (w *workers) spawn() chan job {
	inbox := make(chan job, 1)
	w.wg.Go(func() {
		for j := range inbox {
			w.run(j, inbox)
		}
	})
	return inbox
}

// run completes j however the store leaves: by return, panic or Goexit.
func (w *workers) run(j job, inbox chan job) {
	var err error
	returned := false
	defer func() {
		if !returned {
			// A panic is recovered before this point, so the goroutine is ending.
			err, inbox = errGoexit, nil
		}
		w.retire(j, inbox)
		j.finish(err)
	}()
	err = performRecovering(j.Request)
	returned = true
}

func performRecovering(r *Request) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case error:
			err = fmt.Errorf("store panicked: %w\n%s", p, debug.Stack())
		default:
			err = fmt.Errorf("store panicked: %v\n%s", p, debug.Stack())
		}
	}()
	return r.perform()
}

// retire frees j's place, and offers its worker for more if inbox is not nil.
func (w *workers) retire(j job, inbox chan job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running.add(j.Request, -1)
	j.lane.running.add(j.Request, -1)
	if inbox != nil {
		w.idle = append(w.idle, inbox)
	}
	w.dispatch(j.lane)
	if j.lane.idle() {
		delete(w.lanes, j.lane.key)
		j.lane.key = laneKey{}
		w.spare = append(w.spare, j.lane)
	}
	if w.closed {
		w.dismissIdle()
	}
}

func (w *workers) dismissIdle() {
	for _, inbox := range w.idle {
		close(inbox)
	}
	w.idle = nil
}

// close waits for every request and worker. No submit may follow it.
func (w *workers) close() {
	w.mu.Lock()
	w.closed = true
	w.dismissIdle()
	w.mu.Unlock()
	w.wg.Wait()
}
