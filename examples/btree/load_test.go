package btree

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func TestBulkLoadFillsNodesAsAsked(t *testing.T) {
	const size = 2*7 + slotSize
	for _, fill := range []float64{0.001, 0.5, 0.9, 1} {
		for _, n := range []int{0, 1, 25, scaled(2000)} {
			_, f := attach(t, teststore.New(), pool.Options{Frames: 8})
			tree, m := must(BulkLoad(t.Context(), f, ascending(n), fill)), modelOf(ascending(n))
			m.compare(t, tree)
			want := min(max(int(fill*(512-headerSize))/size, 2), n)
			err := f.Scan(t.Context(), 0, int(f.Pages()), func(page pool.PageNo, data []byte) error {
				if leaf := node(data); leaf.level() == 0 && leaf.next() != none && leaf.count() != want {
					return fmt.Errorf("leaf %d has %d entries, want %d", page, leaf.count(), want)
				}
				return nil
			})
			if err != nil {
				t.Fatalf("fill %v: %v", fill, err)
			}
			r := rand.New(rand.NewPCG(1, 2))
			for range 100 {
				if err := m.step(t.Context(), tree, r, keyOf(r.IntN(n+50)-25), everyKey); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
}

func TestFailedBulkLoadLeavesTheFileEmpty(t *testing.T) {
	endingIn := func(key, value []byte) iter.Seq2[[]byte, []byte] {
		return func(yield func(key, value []byte) bool) {
			ascending(480)(yield) // ends on a full leaf
			yield(key, value)
		}
	}
	_, f := attach(t, teststore.New(), pool.Options{Frames: 8})
	for name, c := range map[string]struct {
		entries iter.Seq2[[]byte, []byte]
		fill    float64
		want    error
	}{
		"descending": {endingIn(keyOf(3), nil), 1, ErrUnsorted},
		"duplicate":  {endingIn(keyOf(479), nil), 1, ErrUnsorted},
		"too large":  {endingIn(keyOf(480), make([]byte, 512)), 1, ErrTooLarge},
		"no fill":    {ascending(1), 0, pool.ErrInvalid},
		"overfull":   {ascending(1), 1.1, pool.ErrInvalid},
		"NaN":        {ascending(1), math.NaN(), pool.ErrInvalid},
	} {
		if _, err := BulkLoad(t.Context(), f, c.entries, c.fill); !errors.Is(err, c.want) || f.Pages() != 0 {
			t.Errorf("%s: got %v and %d pages, want %v and none", name, err, f.Pages(), c.want)
		}
	}
}

func TestBulkLoadLeavesOtherFilesPagesAlone(t *testing.T) {
	p, f := attach(t, teststore.New(), pool.Options{Frames: 256})
	hot := must(p.Attach(teststore.Sized(128*512), pool.FileOptions{}))
	for n := range hot.Pages() {
		g := must(hot.Cursor(pool.Random).Read(t.Context(), n))
		g.Release()
	}
	must(BulkLoad(t.Context(), f, ascending(20_000), 1))
	if resident := hot.Stats().Resident; resident != 128 {
		t.Errorf("%d of 128 pages are left after loading %d", resident, f.Pages())
	}
}
