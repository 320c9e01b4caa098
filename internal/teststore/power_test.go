package teststore_test

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/pagepool/pagepool/internal/teststore"
)

// wantOutcomes checks the set of what power cuts can leave of s.
func wantOutcomes(t *testing.T, s *teststore.Store, want string) {
	t.Helper()
	seen := map[string]bool{}
	for seed := range uint64(500) {
		outcome := letters(s.PowerCut(seed))
		if again := letters(s.PowerCut(seed)); again != outcome {
			t.Fatalf("seed %d gave %s, then %s", seed, outcome, again)
		}
		seen[outcome] = true
	}
	if got := strings.Join(slices.Sorted(maps.Keys(seen)), " "); got != want {
		t.Errorf("outcomes: %s\nwant:     %s", got, want)
	}
}

func TestPowerCutKeepsAnyUnsyncedVersionOfEachSector(t *testing.T) {
	s := teststore.New()
	must(t, write(s, 0, "xxx"), write(s, 0, "aaa"), s.Sync(), write(s, 0, "bb"), write(s, 1, "c"))
	wantOutcomes(t, s, "aaa aba aca baa bba bca")
}

func TestPowerCutKeepsAnyLengthChanges(t *testing.T) {
	s := teststore.FromBytes(sectors("a"))
	must(t, write(s, 1, "bb"))
	wantOutcomes(t, s, "a a.. a.b ab ab. abb")

	s = teststore.FromBytes(sectors("aaa"))
	must(t, s.Truncate(512), s.Truncate(1024))
	wantOutcomes(t, s, "a a. aa aaa")
}

func TestSyncDoesNotCoverAWriteThatItOverlaps(t *testing.T) {
	for _, held := range []teststore.Op{teststore.Write, teststore.Sync} {
		synctest.Test(t, func(t *testing.T) {
			s := teststore.FromBytes(sectors("a"))
			first, second := func() { _ = write(s, 0, "b") }, func() { _ = s.Sync() }
			if held == teststore.Sync {
				first, second = second, first
			}
			release := hold(s, held)
			go first()
			synctest.Wait()
			second()
			release()
			wantOutcomes(t, s, "a b")
		})
	}
}

func TestSharedPowerGoesAtTheNthIO(t *testing.T) {
	for n, want := range map[int][2]string{1: {"a b", "a"}, 2: {"a b", "a"}, 3: {"b", "a c"}} {
		x, y := teststore.FromBytes(sectors("a")), teststore.FromBytes(sectors("a"))
		power := teststore.Plug(x, y)
		power.CutAt(n)
		for i, err := range []error{write(x, 0, "b"), x.Sync(), write(y, 0, "c"), y.Sync()} {
			if errors.Is(err, teststore.ErrPowerCut) != (i+1 >= n) {
				t.Errorf("cut at %d, call %d: %v", n, i+1, err)
			}
		}
		if !power.IsCut() || power.Calls() != n {
			t.Errorf("cut at %d: %d calls", n, power.Calls())
		}
		wantOutcomes(t, x, want[0])
		wantOutcomes(t, y, want[1])
	}
}

func TestOldestChangesBecomeDurablePast16MiB(t *testing.T) {
	s, mib := teststore.New(), make([]byte, 1<<20)
	for i := range byte(20) {
		mib[0] = i + 1
		_, err := s.WriteAt(mib, 0)
		must(t, err)
	}
	if got := s.Durable().Peek(0, 1)[0]; got != 4 {
		t.Errorf("write %d is durable, want 4", got)
	}
}

func BenchmarkPage(b *testing.B) {
	s, page := teststore.FromBytes(make([]byte, 4096)), make([]byte, 4096)
	for name, call := range map[string]func([]byte, int64) (int, error){"read": s.ReadAt, "write": s.WriteAt} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := call(page, 0); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
