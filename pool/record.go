package pool

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"sync"

	"github.com/pagepool/pagepool/latch"
)

type recorder struct {
	mu      sync.Mutex
	w       *bufio.Writer // keeps the first error
	stopped bool
}

// safeWriter turns a panic in w into an error, since its caller holds a page.
type safeWriter struct{ w io.Writer }

func (s safeWriter) Write(b []byte) (n int, err error) {
	err = protect("the recording's writer", func() (err error) {
		n, err = s.w.Write(b)
		return err
	})
	return n, err
}

// Record writes every access to w, as CSV that "pagepool replay" reads, until
// stop is called or the pool shuts down. Both flush w's buffer and return the
// first error from w, which fails no request. Files are numbered from 0, in the
// order in which they were opened.
//
// Requests take one lock while a recording runs, and wait for w when the buffer
// is full, so w must not call the pool. Without a recording this costs nothing.
func (p *Pool) Record(w io.Writer) (stop func() error, err error) {
	p.recording.Lock()
	defer p.recording.Unlock()
	switch {
	case p.life.Err() != nil:
		return nil, opError("record", ErrClosed)
	case w == nil:
		return nil, opError("record", fmt.Errorf("%w: the writer is nil", ErrInvalid))
	case p.recorder.Load() != nil:
		return nil, opError("record", fmt.Errorf("%w: a recording is running already", ErrInvalid))
	}
	r := &recorder{w: bufio.NewWriterSize(safeWriter{w}, 64<<10)}
	_, _ = r.w.WriteString("file,page,op\n")
	p.recorder.Store(r)
	p.divert.Store(uint64(allFlags)) // every resident page has one
	return func() error { return opError("record", p.stopRecording(r)) }, nil
}

func (p *Pool) stopRecording(r *recorder) error {
	if r == nil {
		return nil
	}
	p.recording.Lock()
	if p.recorder.CompareAndSwap(r, nil) {
		p.divert.Store(uint64(needsAttention))
	}
	p.recording.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopped = true
	return r.w.Flush()
}

func (f *File) record(n PageNo, m latch.Mode) {
	if r := f.pool.recorder.Load(); r != nil {
		r.add(f.serial, n, m)
	}
}

func (r *recorder) add(file uint64, n PageNo, m latch.Mode) {
	op := ",r\n"
	if m == latch.Exclusive {
		op = ",w\n"
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.stopped {
		line := append(strconv.AppendUint(r.w.AvailableBuffer(), file, 10), ',')
		_, _ = r.w.Write(append(strconv.AppendUint(line, uint64(n), 10), op...))
	}
}
