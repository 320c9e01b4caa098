package btree

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/pagepool/pagepool/internal/race"
	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// attach returns a file in a pool of its own. Small pages make deep trees.
func attach(t testing.TB, s *teststore.Store, o pool.Options) (*pool.Pool, *pool.File) {
	if o.PageSize == 0 {
		o.PageSize = 512
	}
	p := must(pool.New(o))
	t.Cleanup(func() {
		if pinned := p.Stats().Pinned; pinned > 0 {
			t.Errorf("%d pages are still pinned", pinned)
		} else if err := p.Close(); err != nil {
			t.Error(err)
		}
	})
	return p, must(p.Attach(s, pool.FileOptions{}))
}

func newTree(t testing.TB, frames int) *Tree {
	_, f := attach(t, teststore.New(), pool.Options{Frames: frames})
	return must(Open(t.Context(), f))
}

func newSeed(t *testing.T) uint64 {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	return seed
}

func scaled(n int) int {
	if testing.Short() || race.Enabled {
		return n / 5
	}
	return n
}

func keyOf(i int) []byte { return fmt.Appendf(nil, "%07d", i) }

// ascending yields the first n keys, each as its own value.
func ascending(n int) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for i := 0; i < n && yield(keyOf(i), keyOf(i)); {
			i++
		}
	}
}

type model map[string]string

func modelOf(entries iter.Seq2[[]byte, []byte]) model {
	m := model{}
	for key, value := range entries {
		m[string(key)] = string(value)
	}
	return m
}

// compareRange holds a range to m. It skips keys that belong to someone else.
func (m model) compareRange(ctx context.Context, tree *Tree, from, to []byte, mine func(key []byte) bool) error {
	inside := func(key string) bool { return key >= string(from) && (to == nil || key < string(to)) }
	var keys []string
	missing := 0
	for key := range m {
		if inside(key) {
			missing++
		}
	}
	err := tree.Range(ctx, from, to, func(key, value []byte) error {
		if !inside(string(key)) || len(keys) > 0 && string(key) <= keys[len(keys)-1] {
			return fmt.Errorf("key %q is out of place", key)
		}
		keys = append(keys, string(key))
		if mine(key) {
			if want, ok := m[string(key)]; !ok || want != string(value) {
				return fmt.Errorf("key %q has %q, want %q, %v", key, value, want, ok)
			}
			missing--
		}
		return nil
	})
	if err != nil || missing != 0 {
		return fmt.Errorf("Range(%q, %q) missed %d keys: %w", from, to, missing, err)
	}
	return nil
}

func (m model) compareGet(ctx context.Context, tree *Tree, key []byte) error {
	want, ok := m[string(key)]
	got, found, err := tree.Get(ctx, key, []byte("prefix"))
	if err != nil || found != ok || string(got) != "prefix"+want {
		return fmt.Errorf("Get(%q) = %q, %v, want %q, %v: %w", key, got, found, want, ok, err)
	}
	return nil
}

func everyKey([]byte) bool { return true }

func (m model) compare(t *testing.T, tree *Tree) {
	t.Helper()
	if err := m.compareRange(t.Context(), tree, nil, nil, everyKey); err != nil {
		t.Fatal(err)
	}
	for key := range m {
		if err := m.compareGet(t.Context(), tree, []byte(key)); err != nil {
			t.Fatal(err)
		}
	}
}

// step makes one random call on the tree and on m.
func (m model) step(ctx context.Context, tree *Tree, r *rand.Rand, key []byte, mine func([]byte) bool) error {
	switch op := r.IntN(100); {
	case op < 55:
		room := maxEntrySize(tree.file.DataSize()) - slotSize - len(key)
		value := bytes.Repeat([]byte{byte('a' + r.IntN(26))}, r.IntN(room+1))
		m[string(key)] = string(value)
		return tree.Put(ctx, key, value)
	case op < 70:
		_, want := m[string(key)]
		delete(m, string(key))
		if found, err := tree.Delete(ctx, key); err != nil || found != want {
			return fmt.Errorf("Delete(%q) = %v, want %v: %w", key, found, want, err)
		}
		return nil
	case op < 97:
		return m.compareGet(ctx, tree, key)
	default:
		to := append(bytes.Clone(key[:min(len(key), 4)]), byte('0'+r.IntN(11)))
		return m.compareRange(ctx, tree, key, to, mine)
	}
}

func TestTreeMatchesAMapInThreeFrames(t *testing.T) {
	r := rand.New(rand.NewPCG(newSeed(t), 0))
	tree, m := newTree(t, 3), model{}
	for range scaled(10_000) {
		i := r.IntN(2000)
		key := append(keyOf(i), make([]byte, i%100)...)
		if i%100 == 0 {
			key = key[:r.IntN(len(key))] // prefixes, and the empty key
		}
		if err := m.step(t.Context(), tree, r, key, everyKey); err != nil {
			t.Fatal(err)
		}
	}
	m.compare(t, tree)
}

// The workers' keys interleave, so they share every leaf while each can still
// hold the tree to an exact map of its own.
func TestConcurrentWorkersEachMatchTheirMap(t *testing.T) {
	const workers = 8
	for name, c := range map[string]struct{ frames, keys int }{
		"pool much smaller than the tree": {3 * workers, 4000},
		"resident":                        {4096, 4000},
		"a few hot leaves":                {3 * workers, 5},
	} {
		t.Run(name, func(t *testing.T) {
			seed, tree := newSeed(t), newTree(t, c.frames)
			models := make([]model, workers)
			var wg sync.WaitGroup
			for w := range models {
				models[w] = model{}
				wg.Go(func() {
					r, tag := rand.New(rand.NewPCG(seed, uint64(w))), byte('a'+w)
					mine := func(key []byte) bool { return key[len(key)-1] == tag }
					for range scaled(2500) {
						if err := models[w].step(t.Context(), tree, r, append(keyOf(r.IntN(c.keys)), tag), mine); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			wg.Wait()
			all := model{}
			for _, m := range models {
				maps.Copy(all, m)
			}
			all.compare(t, tree)
		})
	}
}

// The callback that descend gives a leaf runs between the two validations.
func TestDescentNoticesThatTheParentChanged(t *testing.T) {
	_, f := attach(t, teststore.New(), pool.Options{Frames: 64})
	tree := must(BulkLoad(t.Context(), f, ascending(100), 1))
	_, err := tree.descend(t.Context(), keyOf(0), 0, func(node) {
		g := must(f.Write(t.Context(), root))
		g.Release()
	})
	if !errors.Is(err, pool.ErrStale) {
		t.Fatalf("got %v, want ErrStale", err)
	}
}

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

// With every other frame pinned, the Append of a split finds none.
func TestFailedSplitChangesNothing(t *testing.T) {
	for name, c := range map[string]struct{ entries, path int }{"root": {24, 1}, "leaf": {48, 2}} {
		t.Run(name, func(t *testing.T) {
			s := teststore.New()
			p, f := attach(t, s, pool.Options{Frames: 3})
			tree := must(BulkLoad(t.Context(), f, ascending(c.entries), 1))
			pages, key := f.Pages(), append(keyOf(0), make([]byte, 50)...)
			other := must(p.Attach(teststore.Sized(3*512), pool.FileOptions{}))
			var pins []pool.Pin
			for n := range 3 - c.path {
				pins = append(pins, must(other.Pin(t.Context(), pool.PageNo(n))))
			}
			must(tree.Delete(t.Context(), key)) // brings the path in
			ended, cancel := context.WithCancel(t.Context())
			cancel()
			var failed *pool.PageError
			if err := tree.Put(ended, key, nil); !errors.As(err, &failed) || failed.Op != "append" {
				t.Errorf("got %v, want a failed append", err)
			}
			for i := range pins {
				pins[i].Release()
			}
			if f.Pages() != pages {
				t.Errorf("the file went from %d to %d pages", pages, f.Pages())
			}
			modelOf(ascending(c.entries)).compare(t, tree)
		})
	}
}

func TestPutsThatMeetIOErrorsChangeNothing(t *testing.T) {
	seed, s := newSeed(t), teststore.New()
	_, f := attach(t, s, pool.Options{Frames: 3})
	tree, m, failures := must(Open(t.Context(), f)), model{}, 0
	s.Inject(teststore.Fault{Op: teststore.Read | teststore.Write, Rate: 0.2, Seed: seed})
	for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(scaled(3000)) {
		value := bytes.Repeat(keyOf(i), 10)
		switch err := tree.Put(t.Context(), keyOf(i), value); {
		case err == nil:
			m[string(keyOf(i))] = string(value)
		case errors.Is(err, syscall.EIO):
			failures++
		default:
			t.Fatal(err)
		}
	}
	s.Heal()
	if failures == 0 || len(m) == 0 {
		t.Errorf("%d puts failed and %d succeeded", failures, len(m))
	}
	m.compare(t, tree)
}

func TestTreeSurvivesReopening(t *testing.T) {
	path, m := filepath.Join(t.TempDir(), "tree"), model{}
	r := rand.New(rand.NewPCG(newSeed(t), 0))
	for range 3 {
		p := must(pool.New(pool.Options{Frames: 16}))
		tree := must(Open(t.Context(), must(p.Open(path, pool.FileOptions{Create: true, Checksums: true}))))
		m.compare(t, tree)
		for range scaled(500) {
			if err := m.step(t.Context(), tree, r, keyOf(r.IntN(1000)), everyKey); err != nil {
				t.Fatal(err)
			}
		}
		if err := p.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestGetAllocatesNothing(t *testing.T) {
	_, f := attach(t, teststore.New(), pool.Options{Frames: 256})
	tree := must(BulkLoad(t.Context(), f, ascending(2000), 1))
	ctx, key, buf := t.Context(), keyOf(1234), make([]byte, 0, 16)
	allocs := testing.AllocsPerRun(100, func() {
		if value, found, err := tree.Get(ctx, key, buf); err != nil || !found || !bytes.Equal(value, key) {
			t.Fatalf("got %q, %v, %v", value, found, err)
		}
	})
	if allocs != 0 {
		t.Errorf("Get made %v allocations", allocs)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	tree := newTree(t, 8)
	limit := maxEntrySize(512) - slotSize
	_, foreign := attach(t, teststore.FromBytes([]byte("some other file")), pool.Options{Frames: 8})
	_, huge := attach(t, teststore.New(), pool.Options{Frames: 8, PageSize: 2 * maxNodeSize})
	errOf := func(_ *Tree, err error) error { return err }
	for name, c := range map[string]struct{ got, want error }{
		"largest entry": {tree.Put(t.Context(), []byte("k"), make([]byte, limit-1)), nil},
		"long value":    {tree.Put(t.Context(), []byte("k"), make([]byte, limit)), ErrTooLarge},
		"long key":      {tree.Put(t.Context(), make([]byte, limit-childSize+1), nil), ErrTooLarge},
		"foreign file":  {errOf(Open(t.Context(), foreign)), pool.ErrCorrupt},
		"huge pages":    {errOf(Open(t.Context(), huge)), pool.ErrInvalid},
		"load on data":  {errOf(BulkLoad(t.Context(), foreign, ascending(1), 1)), pool.ErrInvalid},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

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

func BenchmarkGet(b *testing.B) {
	const n = 1 << 20
	_, f := attach(b, teststore.New(), pool.Options{Frames: 8192, PageSize: 4096})
	tree := must(BulkLoad(b.Context(), f, ascending(n), 1))
	keys := slices.Collect(func(yield func([]byte) bool) {
		for i := 0; i < 1<<16 && yield(keyOf(rand.IntN(n))); {
			i++
		}
	})
	ctx, buf := b.Context(), make([]byte, 0, 16)
	for i := 0; b.Loop(); i++ {
		if _, found, err := tree.Get(ctx, keys[i%len(keys)], buf); err != nil || !found {
			b.Fatal(found, err)
		}
	}
}
