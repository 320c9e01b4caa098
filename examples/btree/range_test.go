package btree

import (
	"errors"
	"sync"
	"testing"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func TestRangeFollowsLeavesThatSplitAfterTheyWereListed(t *testing.T) {
	for name, split := range map[string]int{"in the middle": 100, "at the end": 199} {
		t.Run(name, func(t *testing.T) {
			_, f := attach(t, teststore.New(), pool.Options{Frames: 1024})
			tree, m := must(BulkLoad(t.Context(), f, ascending(200), 1)), modelOf(ascending(200))
			// Writing from the callback is safe here only because the leaves differ.
			grow := sync.OnceFunc(func() {
				for i := range 50 {
					key := append(keyOf(split-1), byte(i))
					if err := tree.Put(t.Context(), key, key); err != nil {
						t.Error(err)
					}
				}
			})
			original := func(key []byte) bool { grow(); return len(key) == len(keyOf(0)) }
			if err := m.compareRange(t.Context(), tree, nil, nil, original); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestRangeReportsABrokenChainOfLeaves(t *testing.T) {
	_, f := attach(t, teststore.New(), pool.Options{Frames: 64})
	tree := must(BulkLoad(t.Context(), f, ascending(100), 1))
	g := must(f.Write(t.Context(), 1))
	node(g.Data()).setNext(3)
	g.Release()
	if err := tree.Range(t.Context(), nil, nil, func(_, _ []byte) error { return nil }); !errors.Is(err, pool.ErrCorrupt) {
		t.Errorf("got %v, want ErrCorrupt", err)
	}
}

func TestRangeReadsAheadAndStopsAtTheCallbacksError(t *testing.T) {
	s := teststore.New()
	_, f := attach(t, s, pool.Options{Frames: 64})
	must(BulkLoad(t.Context(), f, ascending(5000), 1))
	if err := f.Close(); err != nil {
		t.Fatal(err)
	}
	p, f := attach(t, s.Reopen(), pool.Options{Frames: 1024, DisableReadAhead: true})
	stop, seen := errors.New("stop"), 0
	err := must(Open(t.Context(), f)).Range(t.Context(), nil, nil, func(_, _ []byte) error {
		if seen++; seen == 4000 {
			return stop
		}
		return nil
	})
	if !errors.Is(err, stop) || seen != 4000 {
		t.Errorf("got %v after %d entries", err, seen)
	}
	if s := p.Stats(); s.PrefetchUsed < 5*s.Misses {
		t.Errorf("%d leaves were read ahead, against %d misses", s.PrefetchUsed, s.Misses)
	}
}
