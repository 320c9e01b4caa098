package iofile

import (
	"bytes"
	"io"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/uring"
)

// spyRing is a real ring whose answers a test can change. Its fields may be
// read once a request is done.
type spyRing struct {
	*uring.Ring
	refuse  func() error
	rewrite func(*uring.Completion)

	offsets          []int64
	threads          map[int]bool
	queued, batch    int
	flying, mostEver int
}

func (s *spyRing) Transfer(tag uint32, write bool, fd uintptr, vecs []unix.Iovec, offset int64) {
	s.offsets = append(s.offsets, offset)
	s.queued++
	s.flying++
	s.mostEver = max(s.mostEver, s.flying)
	s.Ring.Transfer(tag, write, fd, vecs, offset)
}

func (s *spyRing) Wait() error {
	if s.refuse != nil {
		if err := s.refuse(); err != nil {
			return err
		}
	}
	s.threads[unix.Gettid()] = true
	s.batch, s.queued = max(s.batch, s.queued), 0
	return s.Ring.Wait()
}

func (s *spyRing) Next() (uring.Completion, bool) {
	c, ok := s.Ring.Next()
	if ok {
		if s.flying--; s.rewrite != nil {
			s.rewrite(&c)
		}
	}
	return c, ok
}

// spyOn returns a Queue that runs on s, and a direct file with the content.
func spyOn(t *testing.T, s *spyRing, content []byte) (*Queue, *File) {
	f := mustOpen(t, tempPath(t, content), OpenOptions{Mode: Direct})
	q := mustQueue(t, QueueOptions{Engine: Portable, Depth: testDepth})
	s.threads = map[int]bool{}
	var err error
	q.ring, err = startRingOn(func() (_ kernelRing, err error) {
		s.Ring, err = uring.New(testDepth)
		return s, err
	}, testDepth, q.workers)
	if err != nil {
		t.Skip(err)
	}
	return q, f
}

func TestRingResumesShortTransfersFromAlignedOffsets(t *testing.T) {
	s := &spyRing{rewrite: func(c *uring.Completion) { c.Bytes = min(c.Bytes, page+100) }}
	q, f := spyOn(t, s, nil)
	want := pattern(1, 3*page)
	must(t, write(q, f, 0, scatter(want)...))
	bufs := scatter(pattern(2, 3*page))
	must(t, read(q, f, 0, bufs...))
	wantBytes(t, bytes.Join(bufs, nil), want)
	if !slices.Equal(s.offsets, []int64{0, page, 2 * page, 0, page, 2 * page}) {
		t.Errorf("attempts were at %v", s.offsets)
	}
}

func TestRingDoesNotRetryTheEndOfFile(t *testing.T) {
	for _, size := range []int{0, 100, page, page + 100} {
		s := &spyRing{}
		q, f := spyOn(t, s, pattern(1, size))
		must(t, read(q, f, 0, aligned.Bytes(2*page)))
		if len(s.offsets) != 1 {
			t.Errorf("size %d: attempts were at %v", size, s.offsets)
		}
	}
}

func TestRingCompletionErrors(t *testing.T) {
	for _, c := range []struct {
		errno unix.Errno
		want  error
	}{
		{0, io.ErrNoProgress},
		{unix.ENOSPC, unix.ENOSPC},
		{unix.EIO, unix.EIO},
		{unix.EAGAIN, nil},
		{unix.EINTR, nil},
		{unix.ECANCELED, nil},
	} {
		q, f := spyOn(t, &spyRing{rewrite: func(got *uring.Completion) { got.Bytes, got.Errno = 0, c.errno }}, nil)
		for range 2 * testDepth {
			wantErr(t, write(q, f, 0, pattern(1, page)), c.want)
		}
	}
}

func TestBusyRingIsRetriedAndBrokenRingIsBypassed(t *testing.T) {
	want := pattern(1, page)
	for errno, onRing := range map[unix.Errno]bool{unix.EAGAIN: true, unix.EBUSY: true, unix.EPERM: false} {
		calls, completions := 0, 0
		q, f := spyOn(t, &spyRing{
			rewrite: func(*uring.Completion) { completions++ },
			refuse: func() error {
				if calls++; calls%3 == 0 && onRing {
					return nil
				}
				return errno
			},
		}, want)
		for range 2 * testDepth {
			got := aligned.Bytes(page)
			must(t, read(q, f, 0, got))
			wantBytes(t, got, want)
		}
		if onRing && completions != 2*testDepth || !onRing && completions != 0 {
			t.Errorf("after %v the ring completed %d requests", errno, completions)
		}
	}
}

func TestRingSubmitsFullBatchesFromOneThread(t *testing.T) {
	for background, want := range map[bool]int{false: testDepth, true: testDepth / 2} {
		s := &spyRing{}
		q, f := spyOn(t, s, pattern(1, page))
		reqs := make([]*Request, 50*testDepth)
		for i := range reqs {
			reqs[i] = &Request{Store: f, Background: background, Bufs: [][]byte{aligned.Bytes(page)}, Done: func(err error) {
				if err != nil {
					t.Error(err)
				}
			}}
		}
		q.Submit(reqs...)
		must(t, q.Close())
		if s.batch != want || s.mostEver != want || len(s.threads) != 1 {
			t.Errorf("largest batch %d and %d in flight, want %d; %d threads", s.batch, s.mostEver, want, len(s.threads))
		}
	}
}

// A read of an empty pipe stands in for a device that does not answer.
func TestStuckRequestsOnTheRingStopNoOther(t *testing.T) {
	f := mustOpen(t, tempPath(t, pattern(1, page)), OpenOptions{Mode: Direct})
	q := mustQueue(t, QueueOptions{})
	if q.Engine() != IOUring {
		t.Skip("io_uring is not available")
	}
	for _, count := range []int{1, busyDemand} {
		var pipe [2]int
		must(t, unix.Pipe(pipe[:]))
		var stuck []<-chan error
		for range count {
			stuck = append(stuck, start(q, Request{Store: &File{fd: uintptr(pipe[0]), align: noAlignment}, Bufs: [][]byte{make([]byte, 1)}}))
		}
		for range 100 {
			must(t, read(q, f, 0, aligned.Bytes(page)))
		}
		_, err := unix.Write(pipe[1], make([]byte, count))
		must(t, err)
		for _, done := range stuck {
			must(t, <-done)
		}
		must(t, unix.Close(pipe[0]))
		must(t, unix.Close(pipe[1]))
	}
}
