package iofile

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pagepool/pagepool/internal/uring"
)

// kernelRing is what the engine needs of a uring.Ring. Tests wrap it to produce
// the failures that a healthy kernel does not.
type kernelRing interface {
	Transfer(tag uint32, write bool, fd uintptr, vecs []unix.Iovec, offset int64)
	Wait() error
	Wake()
	Next() (uring.Completion, bool)
	Retract() (tag uint32, ok bool)
	Close() error
}

// refusalPause keeps the engine from spinning on a kernel that refuses it.
const refusalPause = 200 * time.Microsecond

// flight is the requests that the kernel has been given.
type flight struct {
	kernel kernelRing
	slots  []slot   // indexed by tag
	free   []uint32 // tags
	ended  []outcome
}

// slot keeps what the kernel refers to reachable until the completion.
type slot struct {
	request *Request
	vecs    []unix.Iovec
}

type outcome struct {
	request *Request
	err     error
	redo    bool // the ring cannot do it, but a blocking call may
}

func newFlight(kernel kernelRing, depth int) *flight {
	f := &flight{kernel: kernel, slots: make([]slot, depth), ended: make([]outcome, 0, depth)}
	for tag := depth - 1; tag >= 0; tag-- {
		f.free = append(f.free, uint32(tag))
	}
	return f
}

// exchange starts the batch, waits until a request ends or the ring is woken,
// and returns the requests that ended. The slice is valid until the next call.
func (f *flight) exchange(batch fifo) []outcome {
	f.ended = f.ended[:0]
	for !batch.empty() {
		f.start(batch.pop())
	}
	if len(f.ended) > 0 {
		return f.ended
	}
	err := f.kernel.Wait()
	if err != nil && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EBUSY) {
		// Those two pass once completions are reaped; this may never. What the
		// kernel already has stays in flight, since it may yet use the buffers.
		for tag, ok := f.kernel.Retract(); ok; tag, ok = f.kernel.Retract() {
			f.end(tag, outcome{redo: true})
		}
	}
	for c, ok := f.kernel.Next(); ok; c, ok = f.kernel.Next() {
		f.complete(c)
	}
	if err != nil && len(f.ended) == 0 {
		time.Sleep(refusalPause)
	}
	return f.ended
}

func (f *flight) start(r *Request) {
	if err := r.file.acquire(r.Write); err != nil {
		f.ended = append(f.ended, outcome{request: r, err: r.file.wrap(r.progress.op(), err)})
		return
	}
	last := len(f.free) - 1
	tag := f.free[last]
	f.free = f.free[:last]
	f.slots[tag].request = r
	f.attempt(tag)
}

func (f *flight) attempt(tag uint32) {
	s := &f.slots[tag]
	t := &s.request.progress
	head, tail := t.next()
	s.vecs = appendVectors(s.vecs, head, tail)
	f.kernel.Transfer(tag, t.write, s.request.file.fd, s.vecs, t.position())
}

func (f *flight) complete(c uring.Completion) {
	s := &f.slots[c.Tag]
	r := s.request
	var err error
	switch c.Errno {
	case 0:
		var more bool
		if more, err = r.file.advance(&r.progress, c.Bytes); more {
			s.dropVectors()
			f.attempt(c.Tag)
			return
		}
	case unix.EAGAIN, unix.EINTR, unix.ECANCELED, unix.EOPNOTSUPP:
		f.end(c.Tag, outcome{redo: true})
		return
	default:
		err = c.Errno
	}
	f.end(c.Tag, outcome{err: r.file.wrap(r.progress.op(), err)})
}

func (f *flight) end(tag uint32, o outcome) {
	s := &f.slots[tag]
	o.request, s.request = s.request, nil
	s.dropVectors()
	o.request.file.release()
	f.free = append(f.free, tag)
	f.ended = append(f.ended, o)
}

func (s *slot) dropVectors() {
	clear(s.vecs)
	s.vecs = s.vecs[:0]
}
