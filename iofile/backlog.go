package iofile

// fifo is a queue of requests, linked through them so that it never allocates.
type fifo struct{ head, tail *Request }

func (l *fifo) empty() bool { return l.head == nil }

func (l *fifo) push(r *Request) {
	if l.empty() {
		l.head = r
	} else {
		l.tail.next = r
	}
	l.tail = r
}

func (l *fifo) pop() *Request {
	r := l.head
	if l.head, r.next = r.next, nil; l.empty() {
		l.tail = nil
	}
	return r
}

// load counts requests in flight.
type load struct{ demand, background int }

func (l *load) add(r *Request, n int) {
	if r.Background {
		l.background += n
	} else {
		l.demand += n
	}
}

// room reports which kinds of request may start within depth. Background
// requests get no more than half of it.
func (l *load) room(depth int) (demand, background bool) {
	demand = l.demand+l.background < depth
	return demand, demand && l.background < depth/2
}

// backlog holds the requests that wait for one device, and decides which
// starts next.
type backlog struct {
	demand, background fifo
	running            load
}

func (b *backlog) push(r *Request) {
	if r.Background {
		b.background.push(r)
	} else {
		b.demand.push(r)
	}
}

// ready returns the list whose head should start now, or nil. Demand goes
// first, except that it cannot keep background work from running at all: a
// checkpoint has to end, and a prefetched page may be awaited by now.
func (b *backlog) ready(demand, background bool) *fifo {
	demand = demand && !b.demand.empty()
	background = background && !b.background.empty()
	switch {
	case background && (!demand || b.running.background == 0 && b.running.demand > 0):
		return &b.background
	case demand:
		return &b.demand
	}
	return nil
}

// start takes the next request of the kinds that have room, or returns nil.
func (b *backlog) start(demand, background bool) *Request {
	list := b.ready(demand, background)
	if list == nil {
		return nil
	}
	r := list.pop()
	b.running.add(r, 1)
	return r
}

func (b *backlog) idle() bool {
	return b.running == load{} && b.demand.empty() && b.background.empty()
}
