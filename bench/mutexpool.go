package main

import (
	"container/list"
	"sync"

	"github.com/pagepool/pagepool/pool"
)

// A mutexPool is the hit path of the textbook pool: one mutex over a map, an
// LRU list and the pin counts, and a latch for each frame. It does no I/O.
type mutexPool struct {
	mu     sync.Mutex
	frames map[pool.PageNo]*mutexFrame
	lru    list.List
}

type mutexFrame struct {
	pins  int
	place *list.Element

	latch sync.RWMutex
	data  *page
}

func newMutexPool(mem []byte) *mutexPool {
	frames := make([]mutexFrame, len(mem)/pageSize)
	p := &mutexPool{frames: make(map[pool.PageNo]*mutexFrame, len(frames))}
	for n := range frames {
		f := &frames[n]
		f.place, f.data = p.lru.PushFront(f), (*page)(mem[n*pageSize:])
		p.frames[pool.PageNo(n)] = f
	}
	return p
}

func (p *mutexPool) pin(n pool.PageNo) *mutexFrame {
	p.mu.Lock()
	f := p.frames[n]
	f.pins++
	p.lru.MoveToFront(f.place)
	p.mu.Unlock()
	return f
}

func (p *mutexPool) unpin(f *mutexFrame) {
	p.mu.Lock()
	f.pins--
	p.mu.Unlock()
}

func (p *mutexPool) read(_ *worker, keys []key) error {
	for _, k := range keys {
		f := p.pin(k.page())
		f.latch.RLock()
		ok := k.in(f.data[:])
		f.latch.RUnlock()
		p.unpin(f)
		if !ok {
			return k.wrong()
		}
	}
	return nil
}

func (p *mutexPool) write(_ *worker, keys []key) error {
	for _, k := range keys {
		f := p.pin(k.page())
		f.latch.Lock()
		ok := k.in(f.data[:])
		k.put(f.data[:])
		f.latch.Unlock()
		p.unpin(f)
		if !ok {
			return k.wrong()
		}
	}
	return nil
}
