package iofile

import (
	"bytes"
	"io/fs"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/race"
)

// subject is a Store on a Queue, and a way to see its bytes that uses neither.
type subject struct {
	*Queue
	store   Store
	content func() []byte
}

type setUp func(t *testing.T, content []byte) subject

// wrapper hides that a Store is a *File.
type wrapper struct{ Store }

const testDepth = 8

func fileSubject(e Engine, m Mode, wrap bool) setUp {
	return func(t *testing.T, content []byte) subject {
		path := tempPath(t, content)
		var s Store = mustOpen(t, path, OpenOptions{Mode: m})
		if wrap {
			s = wrapper{s}
		}
		return subject{mustQueue(t, QueueOptions{Engine: e, Depth: testDepth}), s, func() []byte {
			b, err := os.ReadFile(path)
			must(t, err)
			return b
		}}
	}
}

func memSubject(t *testing.T, content []byte) subject {
	s := &memStore{data: slices.Clone(content)}
	return subject{mustQueue(t, QueueOptions{Depth: testDepth}), s, func() []byte { return s.data }}
}

// conform runs a test on every engine and kind of store.
func conform(t *testing.T, content []byte, test func(*testing.T, subject)) {
	for name, setUp := range map[string]setUp{
		"io_uring/direct":   fileSubject(IOUring, Direct, false),
		"io_uring/buffered": fileSubject(IOUring, Buffered, false),
		"portable/direct":   fileSubject(Portable, Direct, false),
		"portable/buffered": fileSubject(Portable, Buffered, false),
		"store/direct":      fileSubject(EngineAuto, Direct, true),
		"store/memory":      memSubject,
	} {
		t.Run(name, func(t *testing.T) { test(t, setUp(t, content)) })
	}
}

func TestEveryShapeOfBuffersRoundTrips(t *testing.T) {
	pages := 2048
	if testing.Short() || race.Enabled {
		pages = maxVectors + 1
	}
	want := pattern(1, pages*page)
	small := want[:5*page]
	conform(t, nil, func(t *testing.T, s subject) {
		for _, shape := range []struct {
			data  []byte
			split func([]byte) [][]byte
		}{
			{small, func(b []byte) [][]byte { return [][]byte{b} }},
			{small, func(b []byte) [][]byte { return slices.Collect(slices.Chunk(b, page)) }},
			{small, func(b []byte) [][]byte { return [][]byte{nil, b[:page], {}, b[page:], nil} }},
			{small, func(b []byte) [][]byte { return [][]byte{append(aligned.Bytes(len(b) + 1)[1:1], b...)} }},
			{want, scatter},
		} {
			must(t, write(s.Queue, s.store, page, aligned.Bytes(len(small))))
			must(t, write(s.Queue, s.store, page, shape.split(shape.data)...))
			wantBytes(t, s.content(), append(make([]byte, page), shape.data...))

			bufs := shape.split(aligned.Bytes(len(shape.data)))
			headers := slices.Clone(bufs)
			must(t, read(s.Queue, s.store, page, bufs...))
			wantBytes(t, bytes.Join(bufs, nil), shape.data)
			if !slices.EqualFunc(bufs, headers, func(a, b []byte) bool { return len(a) == len(b) }) {
				t.Fatal("the caller's slice headers changed")
			}
		}
	})
}

func TestReadPastTheEndGivesZeros(t *testing.T) {
	for _, size := range []int{0, 100, page, page + 512, 2*page + 1} {
		content := pattern(1, size)
		want := append(slices.Clone(content), make([]byte, 8*page)...)
		conform(t, content, func(t *testing.T, s subject) {
			for off := 0; off < 4*page; off += page {
				for _, bufs := range [][][]byte{{pattern(2, 3*page)}, scatter(pattern(2, 3*page))} {
					must(t, read(s.Queue, s.store, int64(off), bufs...))
					wantBytes(t, bytes.Join(bufs, nil), want[off:off+3*page])
				}
			}
		})
	}
}

func TestBadOffsetIsAnError(t *testing.T) {
	content := pattern(1, page)
	conform(t, content, func(t *testing.T, s subject) {
		for _, off := range []int64{-1, -page, math.MaxInt64 &^ (page - 1)} {
			wantErr(t, read(s.Queue, s.store, off, pattern(2, page)), fs.ErrInvalid)
			wantErr(t, write(s.Queue, s.store, off, pattern(2, page)), fs.ErrInvalid)
		}
		must(t, write(s.Queue, s.store, page))
		wantBytes(t, s.content(), content)
	})
}

func TestCloseDrainsABacklogFarBeyondTheDepth(t *testing.T) {
	const n = 40 * testDepth
	want := pattern(1, n*page)
	conform(t, make([]byte, len(want)), func(t *testing.T, s subject) {
		var calls [n]atomic.Int32
		reqs := make([]*Request, n)
		for i := range reqs {
			reqs[i] = &Request{
				Store: s.store, Write: true, Background: i%3 == 0,
				Offset: int64(i * page), Bufs: [][]byte{want[i*page:][:page]},
				Done: func(err error) {
					if calls[i].Add(1); err != nil {
						t.Error(err)
					}
				},
			}
		}
		s.Submit(reqs...)
		clear(reqs)
		var closers sync.WaitGroup
		for range 2 {
			closers.Go(func() {
				err := s.Close()
				for i := range calls {
					if got := calls[i].Load(); got != 1 || err != nil {
						t.Errorf("Close returned %v with request %d done %d times", err, i, got)
					}
				}
			})
		}
		closers.Wait()
		wantBytes(t, s.content(), want)
		wantErr(t, read(s.Queue, s.store, 0, pattern(2, page)), fs.ErrClosed)
		if s.TryInline(&Request{Store: s.store, Bufs: [][]byte{want}}) {
			t.Error("a closed queue ran a request inline")
		}
	})
}

func TestDoneMayResubmitItsRequest(t *testing.T) {
	want := pattern(1, 50*page)
	conform(t, want, func(t *testing.T, s subject) {
		var got []byte
		done := make(chan error)
		r := &Request{Store: s.store, Bufs: [][]byte{aligned.Bytes(page)}}
		r.Done = func(err error) {
			if got = append(got, r.Bufs[0]...); err != nil || len(got) == len(want) {
				done <- err
				return
			}
			r.Offset += page
			r.Background = !r.Background
			s.Submit(r)
		}
		s.Submit(r)
		must(t, <-done)
		wantBytes(t, got, want)
	})
}

func TestConcurrentCallersReadTheirOwnWrites(t *testing.T) {
	const callers = 32
	conform(t, make([]byte, callers*page), func(t *testing.T, s subject) {
		var wg sync.WaitGroup
		for i := range callers {
			wg.Go(func() {
				done := make(chan error, 1)
				r := &Request{Store: s.store, Offset: int64(i * page), Done: func(err error) { done <- err }}
				for round := range byte(8) {
					want, got := pattern(byte(i)*8+round, page), aligned.Bytes(page)
					for step, buf := range [][]byte{want, got} {
						if r.Write, r.Bufs = step == 0, [][]byte{buf}; !s.TryInline(r) {
							s.Submit(r)
						}
						if err := <-done; err != nil {
							t.Error(err)
						}
					}
					if !bytes.Equal(got, want) {
						t.Errorf("page %d differs in round %d", i, round)
					}
				}
			})
		}
		wg.Wait()
	})
}

func TestRequestsAllocateNothing(t *testing.T) {
	if race.Enabled {
		t.Skip("sync.Pool drops entries under the race detector")
	}
	conform(t, pattern(1, 4*page), func(t *testing.T, s subject) {
		done := make(chan error, 1)
		r := &Request{Store: s.store, Done: func(err error) { done <- err }}
		for _, r.Bufs = range [][][]byte{{aligned.Bytes(page)}, scatter(aligned.Bytes(4 * page))} {
			allocs := testing.AllocsPerRun(50, func() {
				s.Submit(r)
				must(t, <-done)
				if s.TryInline(r) {
					must(t, <-done)
				}
			})
			if allocs != 0 {
				t.Errorf("%v allocations for %d buffers", allocs, len(r.Bufs))
			}
		}
	})
}

func TestFileErrorsReachDone(t *testing.T) {
	for _, e := range []Engine{IOUring, Portable} {
		t.Run(e.String(), func(t *testing.T) {
			q := mustQueue(t, QueueOptions{Engine: e})
			if q.Engine() != e {
				t.Fatalf("engine is %v", q.Engine())
			}
			f := mustOpen(t, tempPath(t, pattern(1, page)), OpenOptions{ReadOnly: true})
			wantErr(t, write(q, f, 0, pattern(2, page)), fs.ErrPermission)
			must(t, f.Close())
			// This file is likely to get the same descriptor.
			mustOpen(t, tempPath(t, pattern(3, page)), OpenOptions{})
			wantErr(t, read(q, f, 0, pattern(2, page)), fs.ErrClosed)
		})
	}
}

func TestNewQueueRefusesBadOptions(t *testing.T) {
	for _, o := range []QueueOptions{{Depth: -1}, {Depth: maxDepth + 1}, {Engine: Portable + 1}} {
		_, err := NewQueue(o)
		wantErr(t, err, fs.ErrInvalid)
	}
}
