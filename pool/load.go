package pool

import (
	"context"
	"fmt"
	"sync"
	"time"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/pagesum"
	"github.com/pagepool/pagepool/internal/yield"
	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/latch"
)

// A load is one read of adjacent pages, and the only way that pages come in.
// Its frames are mapped and closed from before the read starts, so that other
// requests wait for it. They belong to the load, not to whoever asked: it opens
// or frees them when the read ends, whatever became of that goroutine.
type load struct {
	request iofile.Request
	file    *File
	first   PageNo
	frames  []uint32
	started time.Duration
	purpose purpose

	// For a caller. Whoever swaps awaited to false first decides: the load, to
	// hand over the latch and a result, or the caller, to walk away.
	mode    latch.Mode
	hint    Hint
	awaited atomic.Bool
	result  chan error

	warming *sync.WaitGroup // for a warm start
}

type purpose uint8

const (
	forCaller purpose = iota
	forLater          // the frames are in the ahead queue
	forWarmth
)

func (f *File) newLoad(first PageNo, why purpose) *load {
	l, ok := f.pool.loads.Get().(*load)
	if !ok {
		l = &load{result: make(chan error, 1)}
		l.request.Done = l.finish
	}
	l.file, l.first, l.purpose = f, first, why
	l.request.Store, l.request.Offset = f.disk.data.Store, f.offset(first)
	l.request.Background = why != forCaller
	l.started = f.pool.now()
	return l
}

func (l *load) add(i uint32) {
	l.frames = append(l.frames, i)
	l.request.Bufs = append(l.request.Bufs, l.file.pool.page(i))
}

func (l *load) recycle() {
	p := l.file.pool
	l.frames, l.request.Bufs = l.frames[:0], l.request.Bufs[:0]
	l.file, l.request.Store, l.warming = nil, nil, nil
	p.loads.Put(l)
}

// loadForCaller reads page n into frame i, which is mapped and closed, and
// returns with it held in the request's mode.
func (f *File) loadForCaller(ctx context.Context, i uint32, n PageNo, r request) error {
	p := f.pool
	l := f.newLoad(n, forCaller)
	l.add(i)
	l.mode, l.hint = r.mode, r.cursor.hinted()
	l.awaited.Store(true)
	p.freed.fire() // a miss that waits for a frame may want this very page

	if !p.io.TryInline(&l.request) {
		p.io.Submit(&l.request)
	}
	// A select would lock the pool's channel, which all misses share. A local
	// read needs none unless ctx can end, since a shutdown waits for it anyway.
	if ctx.Done() != nil || f.disk.local == nil {
		var stop error
		select {
		case err := <-l.result:
			l.recycle()
			return err
		case <-ctx.Done():
			stop = ctx.Err()
		case <-p.life.Done():
			stop = ErrClosed
		}
		yield.Point()
		if l.awaited.Swap(false) {
			return stop
		}
	}
	err := <-l.result
	l.recycle()
	return err
}

func (l *load) finish(readErr error) {
	f, p := l.file, l.file.pool
	p.counts.reads.note(len(l.frames), p.now()-l.started, readErr)
	if l.purpose != forCaller {
		p.speculating.Sub(int32(len(l.frames)))
	}
	for k, i := range l.frames {
		n, err := l.first+PageNo(k), readErr
		if err == nil {
			err = f.verify(n, p.page(i))
		}
		yield.Point()
		if l.purpose == forCaller {
			l.deliver(i, n, err)
			return
		}
		switch {
		case err != nil:
			f.drop(i, n) // a request for the page will read it again and get the error
		case l.purpose == forWarmth:
			f.admit(i, n)
			p.counts.warmed.Inc()
			p.reopen(i, 0)
		default:
			p.reopen(i, 0)
		}
	}
	if l.warming != nil {
		l.warming.Done()
	}
	l.recycle()
}

func (l *load) deliver(i uint32, n PageNo, err error) {
	f, mode := l.file, l.mode
	awaited := l.awaited.Swap(false)
	if !awaited {
		mode = 0
	}
	if err == nil {
		f.place(i, n, l.hint)
		f.pool.reopen(i, mode)
	} else {
		f.drop(i, n)
	}
	if awaited {
		l.result <- err
	} else {
		l.recycle()
	}
}

func (f *File) verify(n PageNo, page []byte) error {
	var err error
	switch check := f.options.Verify; {
	case f.options.Checksums && !pagesum.Check(uint64(n), page):
		err = fmt.Errorf("%w: checksum mismatch", ErrCorrupt)
	case check != nil && !pagesum.IsZero(page):
		if cause := protect("Verify", func() error { return check(n, page) }); cause != nil {
			err = fmt.Errorf("%w: %w", ErrCorrupt, cause)
		}
	}
	if err != nil {
		f.pool.counts.corrupt.Inc()
	}
	return err
}
