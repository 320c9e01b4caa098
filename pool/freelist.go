package pool

import (
	"slices"
	"sync"

	"go.uber.org/atomic"
)

// freeList holds the frames in service that have no page. It is empty once the
// pool is warm, and then a miss reads its length and takes no lock.
type freeList struct {
	length atomic.Int32
	mu     sync.Mutex
	stack  []uint32
}

func (l *freeList) len() int { return int(l.length.Load()) }

func (l *freeList) pop() (uint32, bool) {
	if l.len() == 0 {
		return 0, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	last := len(l.stack) - 1
	if last < 0 {
		return 0, false
	}
	i := l.stack[last]
	l.stack = l.stack[:last]
	l.length.Store(int32(last))
	return i, true
}

// pushAll adds frames so that they come out in the order given.
func (l *freeList) pushAll(frames []uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stack = append(l.stack, frames...)
	slices.Reverse(l.stack[len(l.stack)-len(frames):])
	l.length.Store(int32(len(l.stack)))
}

// recycle frees frames that the caller owns and that are not in the table.
func (p *Pool) recycle(frames ...uint32) {
	p.free.pushAll(frames)
	p.freed.fire()
}
