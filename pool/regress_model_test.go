package pool_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

// These cases come from the state machine in fuzz.

func modelMust(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// modelFile attaches s to a new pool of 512-byte pages.
func modelFile(t *testing.T, frames int, s *teststore.Store, o pool.FileOptions) *pool.File {
	t.Helper()
	p, err := pool.New(pool.Options{Frames: frames, PageSize: 512})
	modelMust(t, err)
	t.Cleanup(func() { modelMust(t, p.Close()) })
	f, err := p.Attach(s, o)
	modelMust(t, err)
	return f
}

func TestSyncStoresLengthThatFailedWriteDidNotReach(t *testing.T) {
	s := teststore.New()
	f := modelFile(t, 4, s, pool.FileOptions{})
	g, err := f.Append(t.Context())
	modelMust(t, err)
	g.Release()
	s.Inject(teststore.Fault{Op: teststore.Write, Nth: 1, Err: syscall.ENOSPC})
	if err := f.Flush(t.Context()); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("Flush = %v, want ENOSPC", err)
	}
	modelMust(t, f.Discard(t.Context(), 0))
	modelMust(t, f.Sync(t.Context()))
	if got := len(s.Durable().Bytes()); got != 512 {
		t.Errorf("a file of one page is stored as %d bytes", got)
	}
}

func TestCloseCanBeRetriedAfterFailedWriteToSideFile(t *testing.T) {
	side := teststore.New()
	f := modelFile(t, 4, teststore.New(), pool.FileOptions{DoubleWriteStore: side})
	g, err := f.Append(t.Context())
	modelMust(t, err)
	g.Release()
	modelMust(t, f.Sync(t.Context()))
	side.Inject(teststore.Fault{Op: teststore.Write | teststore.Truncate, Nth: 1, Err: syscall.ENOSPC})
	if err := f.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("Close = %v, want ENOSPC", err)
	}
	modelMust(t, f.Close())
}
