package iofile

import (
	"cmp"
	"fmt"
	"io/fs"
	"sync"
)

var errQueueClosed = fmt.Errorf("iofile: queue: %w", fs.ErrClosed)

// Queue performs Requests asynchronously and in no particular order. It is
// safe for concurrent use, and must be closed.
type Queue struct {
	depth   int
	ring    *ring // nil on the portable engine
	workers *workers

	mu       sync.Mutex // taken before the locks of ring and workers
	changed  sync.Cond  // wakes callers of Close
	inline   inlineGate
	closed   bool
	stopped  bool
	closeErr error
}

// NewQueue returns a Queue on the chosen engine. If IOUring is asked for and
// the system refuses it, the error matches ErrUnsupported and the cause.
func NewQueue(o QueueOptions) (*Queue, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	depth := max(cmp.Or(o.Depth, defaultDepth), 2)
	q := &Queue{depth: depth, workers: newWorkers(depth)}
	q.changed.L = &q.mu
	if o.Engine != Portable {
		var err error
		if q.ring, err = startRing(depth, q.workers); err != nil && o.Engine == IOUring {
			return nil, fmt.Errorf("iofile: io_uring: %w: %w", ErrUnsupported, err)
		}
	}
	return q, nil
}

// Engine returns what Files get: IOUring or Portable. Other Stores always get
// Portable.
func (q *Queue) Engine() Engine {
	if q.ring != nil {
		return IOUring
	}
	return Portable
}

// Submit queues the requests and returns without waiting, however many are
// queued already. Requests given in one call reach the kernel together. Once
// Close has been called, Submit itself calls each Done, with fs.ErrClosed.
func (q *Queue) Submit(reqs ...*Request) {
	for _, r := range reqs {
		r.begin()
	}
	q.mu.Lock()
	if q.closed {
		q.mu.Unlock()
		for _, r := range reqs {
			r.finish(errQueueClosed)
		}
		return
	}
	var batch fifo
	for _, r := range reqs {
		if q.ring != nil && r.file != nil {
			batch.push(r)
		} else {
			q.workers.submit(r)
		}
	}
	asleep := !batch.empty() && q.ring.submit(batch)
	q.mu.Unlock()
	if asleep {
		q.ring.interrupt()
	}
}

// Close refuses new requests, waits until the Done of every earlier one has
// returned, and stops the Queue's goroutines. It may be called again, but not
// from a Done. It closes no Store.
func (q *Queue) Close() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.closed {
		q.closed = true
		for q.inline.running > 0 {
			q.changed.Wait()
		}
		q.mu.Unlock()
		err := q.stopEngines()
		q.mu.Lock()
		q.stopped, q.closeErr = true, err
		q.changed.Broadcast()
	}
	for !q.stopped {
		q.changed.Wait()
	}
	return q.closeErr
}

// stopEngines stops the ring first, since it may pass requests to the workers.
func (q *Queue) stopEngines() error {
	defer q.workers.close()
	if q.ring == nil {
		return nil
	}
	return q.ring.close()
}
