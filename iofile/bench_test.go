package iofile

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
)

const (
	benchSize = 256 << 20
	megabyte  = 1 << 20
)

// BenchmarkQueue sets each engine beside plain blocking calls on a direct file.
func BenchmarkQueue(b *testing.B) {
	f := mustOpen(b, tempPath(b, nil), OpenOptions{Mode: Direct})
	chunk := pattern(1, megabyte)
	for off := int64(0); off < benchSize; off += megabyte {
		_, err := f.WriteAt(chunk, off)
		must(b, err)
	}
	must(b, f.Sync())
	for _, w := range []workload{
		{name: "random-read", size: page, callers: 1, batch: 1},
		{name: "random-read", size: page, callers: 8, batch: 1},
		{name: "random-read", size: page, callers: 64, batch: 1},
		{name: "scattered-write", size: page, callers: 1, batch: 256, write: true},
		{name: "sequential-read", size: megabyte, callers: 2, batch: 4},
		{name: "sequential-write", size: megabyte, callers: 2, batch: 4, write: true},
	} {
		name := fmt.Sprintf("%s/callers=%d/via=", w.name, w.callers)
		b.Run(name+"syscall", func(b *testing.B) { w.run(b, f, nil) })
		for _, e := range []Engine{IOUring, Portable} {
			b.Run(name+e.String(), func(b *testing.B) { w.run(b, f, mustQueue(b, QueueOptions{Engine: e})) })
		}
	}
}

type workload struct {
	name                 string
	size, callers, batch int
	write                bool
}

func (w workload) run(b *testing.B, f *File, q *Queue) {
	memory := pattern(2, w.size*w.callers*w.batch)
	b.SetBytes(int64(w.size))
	b.ResetTimer()
	var issued atomic.Int64
	var wg sync.WaitGroup
	for range w.callers {
		var pending sync.WaitGroup
		done := func(err error) {
			if err != nil {
				b.Error(err)
			}
			pending.Done()
		}
		reqs := make([]*Request, w.batch)
		for i := range reqs {
			reqs[i] = &Request{Store: f, Write: w.write, Background: w.batch > 1, Bufs: [][]byte{memory[:w.size]}, Done: done}
			memory = memory[w.size:]
		}
		wg.Go(func() {
			for {
				first := issued.Add(int64(w.batch)) - int64(w.batch)
				if first >= int64(b.N) {
					return
				}
				batch := reqs[:min(w.batch, b.N-int(first))]
				for i, r := range batch {
					r.Offset = w.offset(first + int64(i))
				}
				pending.Add(len(batch))
				issue(q, batch)
				pending.Wait()
			}
		})
	}
	wg.Wait()
}

func (w workload) offset(n int64) int64 {
	if w.size == page {
		n = rand.Int64N(benchSize / page)
	}
	return n * int64(w.size) % benchSize
}

// issue starts the batch as a pool would, or performs it if there is no queue.
func issue(q *Queue, batch []*Request) {
	if q == nil {
		for _, r := range batch {
			r.begin()
			r.finish(r.perform())
		}
	} else if len(batch) > 1 || !q.TryInline(batch[0]) {
		q.Submit(batch...)
	}
}
