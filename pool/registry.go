package pool

import (
	"iter"
	"sync"

	"go.uber.org/atomic"
)

// A registry finds the open files by the number in a frame's key, with no lock.
// A number is used again only after its file has dropped every page.
type registry struct {
	slots atomic.Pointer[[]atomic.Pointer[File]] // replaced to grow; slot 0 is unused

	mu     sync.Mutex
	vacant []uint32
	opened uint64 // files ever added
	closed bool
}

func (r *registry) get(id uint32) *File { return (*r.slots.Load())[id].Load() }

func (r *registry) all() iter.Seq[*File] {
	return func(yield func(*File) bool) {
		slots := r.slots.Load()
		if slots == nil {
			return
		}
		for i := range *slots {
			if f := (*slots)[i].Load(); f != nil && !yield(f) {
				return
			}
		}
	}
}

// add numbers f, calls ready and publishes f, all before a shutdown or not at all.
func (r *registry) add(f *File, ready func()) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return ErrClosed
	}
	if len(r.vacant) == 0 {
		r.grow()
	}
	last := len(r.vacant) - 1
	f.id, f.serial = r.vacant[last], r.opened
	r.vacant = r.vacant[:last]
	r.opened++
	ready()
	(*r.slots.Load())[f.id].Store(f)
	return nil
}

func (r *registry) grow() {
	old := make([]atomic.Pointer[File], 1)
	if slots := r.slots.Load(); slots != nil {
		old = *slots
	}
	grown := make([]atomic.Pointer[File], 2*len(old))
	for i := range old {
		grown[i].Store(old[i].Load())
		r.vacant = append(r.vacant, uint32(len(grown)-1-i))
	}
	r.slots.Store(&grown)
}

func (r *registry) remove(f *File) {
	r.mu.Lock()
	defer r.mu.Unlock()
	(*r.slots.Load())[f.id].Store(nil)
	r.vacant = append(r.vacant, f.id)
}

// close makes every later add fail.
func (r *registry) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
}
