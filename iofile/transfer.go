package iofile

import (
	"fmt"
	"io"
	"io/fs"
	"math"
)

const (
	// maxStalls is how many attempts in a row may get nowhere. One is not yet a
	// fault: a file can grow between a read of its end and the look at its size.
	maxStalls = 3
	// maxAttempt and maxVectors are the bytes and buffers that every system
	// accepts in one call.
	maxAttempt = 1 << 30
	maxVectors = 1024
)

// transfer is the progress of one read or write, which may take several
// attempts.
type transfer struct {
	bufs   [][]byte // the caller's; the headers are never changed
	offset int64
	size   int // of all bufs
	moved  int // where the next attempt starts
	stalls uint8
	write  bool
}

func checkRange(off int64, n int) error {
	if off < 0 || off > math.MaxInt64-int64(n) {
		return fmt.Errorf("%w: %d bytes at offset %d", fs.ErrInvalid, n, off)
	}
	return nil
}

func (t *transfer) op() string {
	if t.write {
		return "write"
	}
	return "read"
}

// position returns the offset in the store of the next attempt.
func (t *transfer) position() int64 { return t.offset + int64(t.moved) }

// locate returns the buffers from the one that holds byte n < t.size, and the
// index of that byte in the first of them.
func (t *transfer) locate(n int) (bufs [][]byte, skip int) {
	bufs = t.bufs
	for n >= len(bufs[0]) {
		n -= len(bufs[0])
		bufs = bufs[1:]
	}
	return bufs, n
}

// next returns what is left of the current buffer, and the buffers after it.
func (t *transfer) next() (head []byte, tail [][]byte) {
	bufs, skip := t.locate(t.moved)
	head = bufs[0][skip:]
	if len(head) > maxAttempt {
		return head[:maxAttempt], nil
	}
	return head, bufs[1:]
}

// resumeAt makes the next attempt start at byte n, unless attempts have
// stopped getting anywhere.
func (t *transfer) resumeAt(n int) error {
	if n > t.moved {
		t.moved, t.stalls = n, 0
		return nil
	}
	if t.stalls++; t.stalls < maxStalls {
		return nil
	}
	if t.write {
		return fmt.Errorf("%w at offset %d: %w", io.ErrShortWrite, t.position(), io.ErrNoProgress)
	}
	return fmt.Errorf("short read at offset %d: %w", t.position(), io.ErrNoProgress)
}

// zeroRest clears what a read that met the end of the store left unfilled.
func (t *transfer) zeroRest() {
	if t.moved == t.size {
		return
	}
	bufs, skip := t.locate(t.moved)
	for _, b := range bufs {
		clear(b[skip:])
		skip = 0
	}
}
