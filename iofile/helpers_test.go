package iofile

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/pagepool/pagepool/internal/aligned"
)

const page = 4096

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func wantBytes(t testing.TB, got, want []byte) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d bytes, want %d", len(got), len(want))
	}
	if bytes.Equal(got, want) {
		return
	}
	for i := range got {
		if got[i] != want[i] {
			t.Fatalf("byte %d is %#x, want %#x", i, got[i], want[i])
		}
	}
}

// pattern returns n aligned bytes that depend only on seed.
func pattern(seed byte, n int) []byte {
	b := aligned.Bytes(n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}

// scatter copies b to pages of which no two touch in memory.
func scatter(b []byte) [][]byte {
	memory := aligned.Bytes(2 * len(b))
	var bufs [][]byte
	for off := 0; off < len(b); off += page {
		bufs = append(bufs, append(memory[2*off:2*off:2*off+page], b[off:off+page]...))
	}
	return bufs
}

func tempPath(t testing.TB, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "pages")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func mustOpen(t testing.TB, path string, o OpenOptions) *File {
	t.Helper()
	f, err := Open(path, o)
	if errors.Is(err, ErrUnsupported) {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func mustQueue(t testing.TB, o QueueOptions) *Queue {
	t.Helper()
	q, err := NewQueue(o)
	if errors.Is(err, ErrUnsupported) {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(func() { must(t, q.Close()) })
	return q
}

// start submits r and returns where its outcome will arrive.
func start(q *Queue, r Request) <-chan error {
	done := make(chan error, 1)
	r.Done = func(err error) { done <- err }
	q.Submit(&r)
	return done
}

func read(q *Queue, s Store, off int64, bufs ...[]byte) error {
	return <-start(q, Request{Store: s, Offset: off, Bufs: bufs})
}

func write(q *Queue, s Store, off int64, bufs ...[]byte) error {
	return <-start(q, Request{Store: s, Write: true, Offset: off, Bufs: bufs})
}

// memStore is a user's Store. Its hook, if set, replaces each transfer and may
// make the real one by calling do.
type memStore struct {
	Store // for the methods that a Queue never calls
	hook  func(p []byte, off int64, do func([]byte) (int, error)) (int, error)

	mu   sync.Mutex
	data []byte
}

func (s *memStore) ReadAt(p []byte, off int64) (int, error)  { return s.call(p, off, false) }
func (s *memStore) WriteAt(p []byte, off int64) (int, error) { return s.call(p, off, true) }

func (s *memStore) call(p []byte, off int64, write bool) (int, error) {
	if s.hook == nil {
		return s.transfer(p, off, write)
	}
	return s.hook(p, off, func(p []byte) (int, error) { return s.transfer(p, off, write) })
}

func (s *memStore) transfer(p []byte, off int64, write bool) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if write {
		s.data = append(s.data, make([]byte, max(0, int(off)+len(p)-len(s.data)))...)
		return copy(s.data[off:], p), nil
	}
	if n := copy(p, s.data[min(off, int64(len(s.data))):]); n < len(p) {
		return n, io.EOF
	}
	return len(p), nil
}
