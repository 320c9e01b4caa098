package btree

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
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
		return errors.Join(err, fmt.Errorf("Range(%q, %q) missed %d keys", from, to, missing))
	}
	return nil
}

func (m model) compareGet(ctx context.Context, tree *Tree, key []byte) error {
	want, ok := m[string(key)]
	got, found, err := tree.Get(ctx, key, []byte("prefix"))
	if err != nil || found != ok || string(got) != "prefix"+want {
		return errors.Join(err, fmt.Errorf("Get(%q) = %q, %v, want %q, %v", key, got, found, want, ok))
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
			return errors.Join(err, fmt.Errorf("Delete(%q) = %v, want %v", key, found, want))
		}
		return nil
	case op < 97:
		return m.compareGet(ctx, tree, key)
	default:
		to := append(bytes.Clone(key[:min(len(key), 4)]), byte('0'+r.IntN(11)))
		return m.compareRange(ctx, tree, key, to, mine)
	}
}
