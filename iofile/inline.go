package iofile

import "runtime"

const (
	// crowd is how many callers blocking calls serve as fast as a ring does.
	crowd = 4
	// calmAfter is how many callers in a row must find no crowd before one goes
	// inline again. When a whole batch completes the ring is briefly empty, and
	// the first callers to come back must not take that for solitude.
	calmAfter = 2 * crowd
	// lookEvery is the number of inline requests between looks for a crowd that
	// is waiting for a processor.
	lookEvery = 128
)

// inlineGate decides between a blocking call and the ring. Queue.mu guards it.
type inlineGate struct {
	running  int // calls of TryInline in progress
	wary     int // callers still to be sent to the ring
	admitted uint
	looking  int // callers that have yielded to see who else comes
}

// admit reports whether a caller should go inline while the ring has the given
// number of demand requests, and whether it should first yield. A goroutine keeps
// its processor through a short system call, so without that a few could stay
// inline for ever, while the many that would fill a batch never run.
func (g *inlineGate) admit(onRing int) (ok, look bool) {
	switch {
	case g.running+onRing >= crowd || g.looking > 0:
		g.wary = calmAfter
		return false, false
	case g.wary > 0:
		g.wary--
		return false, false
	}
	if g.admitted++; g.admitted%lookEvery != 0 {
		return true, false
	}
	g.looking++
	return true, true
}

// TryInline performs r on the calling goroutine, calls r.Done and returns true
// if that is likely to be faster than Submit: handing a request to another
// thread can double its time, and pays only if there are others to batch it
// with. Otherwise it does nothing and returns false. It takes only requests for
// a *File, since the caller could not give up on any other Store that hangs.
func (q *Queue) TryInline(r *Request) bool {
	if r.begin(); r.file == nil || !q.enterInline() {
		return false
	}
	defer q.leaveInline()
	r.finish(r.perform())
	return true
}

func (q *Queue) enterInline() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	// Workers do not batch, so without a ring only the depth is a reason to refuse.
	ok, look := !q.closed && q.inline.running < q.depth, false
	if ok && q.ring != nil {
		ok, look = q.inline.admit(q.ring.demandLoad())
	}
	if ok {
		q.inline.running++
	}
	if look {
		q.mu.Unlock()
		runtime.Gosched()
		q.mu.Lock()
		q.inline.looking--
	}
	return ok
}

func (q *Queue) leaveInline() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.inline.running--; q.inline.running == 0 && q.closed {
		q.changed.Broadcast()
	}
}
