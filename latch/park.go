package latch

import (
	"context"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/pagepool/pagepool/internal/yield"
)

// patience is how often a waiter may be woken and overtaken before it turns urgent.
const patience = 2

type waiter struct {
	mode  Mode
	woken chan bool // true: the latch is yours; false: try again
}

// A queue holds the waiters of one latch. The latch's parked bit is set while
// the queue has anyone, and its gate while it has anyone urgent; both change
// only under the bucket's lock.
type queue struct {
	urgent  []*waiter // are handed the latch, in order
	patient []*waiter // are woken together, to compete with newcomers
}

// Queues live outside the latches, which therefore hold no pointers.
type bucket struct {
	mu     sync.Mutex
	queues map[*Latch]*queue
}

var (
	buckets    [256]bucket
	bucketSeed = maphash.MakeSeed()
)

func (l *Latch) lockBucket() *bucket {
	b := &buckets[maphash.Comparable(bucketSeed, l)%uint64(len(buckets))]
	b.mu.Lock()
	return b
}

// park waits in the queue once, and reports whether that gave it the latch.
func (l *Latch) park(ctx context.Context, m Mode, overtaken int) (granted bool, err error) {
	w, err := l.enqueue(m, overtaken)
	if w == nil {
		return err == nil, err
	}
	yield.Point()
	select {
	case granted = <-w.woken:
		return granted, nil
	case <-ctx.Done():
	}
	b := l.lockBucket()
	defer b.mu.Unlock()
	select {
	case granted = <-w.woken:
		if granted {
			return true, nil
		}
	default:
		q := b.queues[l]
		isMe := func(other *waiter) bool { return other == w }
		q.urgent, q.patient = slices.DeleteFunc(q.urgent, isMe), slices.DeleteFunc(q.patient, isMe)
		l.settle(b) // those behind may have been waiting only for this one
	}
	return false, ctx.Err()
}

// enqueue returns no waiter if it took the latch after all. Setting parked by
// compare-and-swap on a word that shows a conflict means that the release of
// that conflict sees the bit: no wake-up is lost.
func (l *Latch) enqueue(m Mode, overtaken int) (*waiter, error) {
	b := l.lockBucket()
	defer b.mu.Unlock()
	// A copier or an upgrader goes first: the writers in the queue may be
	// waiting for a reader that is waiting for it.
	first := m == Copy || m == upgrade
	var urgent bool
	for {
		s := l.State()
		bars := s.bars(m)
		if bars == 0 {
			if l.take(s, m) {
				return nil, nil
			}
			continue
		}
		if bars&leased != 0 { // the end of a lease wakes no one
			l.Unbias()
			continue
		}
		if m == Pin || m == Shared && bars&readersFull != 0 {
			return nil, ErrOverflow
		}
		urgent = first || overtaken >= patience || bars&readerBits != 0 && bars&gate == 0
		next := s | parked
		if urgent {
			next |= gate
		}
		if l.swap(s, next) {
			break
		}
	}
	if b.queues == nil {
		b.queues = make(map[*Latch]*queue)
	}
	q := b.queues[l]
	if q == nil {
		q = new(queue)
		b.queues[l] = q
	}
	w := &waiter{mode: m, woken: make(chan bool, 1)}
	switch {
	case first:
		q.urgent = slices.Insert(q.urgent, 0, w)
	case urgent:
		q.urgent = append(q.urgent, w)
	default:
		q.patient = append(q.patient, w)
	}
	return w, nil
}

func (l *Latch) wake() {
	yield.Point()
	b := l.lockBucket()
	l.settle(b)
	b.mu.Unlock()
}

// settle hands the latch to as many urgent waiters as it can. When none is
// left it opens the gate and wakes the patient ones.
func (l *Latch) settle(b *bucket) {
	q := b.queues[l]
	if q == nil {
		return
	}
	for len(q.urgent) > 0 {
		w, s := q.urgent[0], l.State()
		if s.conflicts(w.mode) != 0 {
			return
		}
		if l.take(s, w.mode) {
			q.urgent = q.urgent[1:]
			w.woken <- true
		}
	}
	l.change(0, parked|gate)
	delete(b.queues, l)
	for _, w := range q.patient {
		w.woken <- false
	}
}
