package doublewrite

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pagepool/pagepool/internal/race"
	"github.com/pagepool/pagepool/internal/teststore"
)

const crashPages = 6

// A machine runs a seeded workload and tracks what each page may hold after a crash.
type machine struct {
	side, data *teststore.Store
	power      *teststore.Power
	allowed    [crashPages][]int
}

// stickySync makes a failed sync permanent, as the pool does.
type stickySync struct {
	*teststore.Store
	err error
}

func (s *stickySync) Sync() error {
	if s.err == nil {
		s.err = s.Store.Sync()
	}
	return s.err
}

func newMachine() *machine {
	m := &machine{side: teststore.New(), data: teststore.New()}
	m.power = teststore.Plug(m.side, m.data)
	for n := range m.allowed {
		m.allowed[n] = []int{0}
	}
	return m
}

// run carries on past errors, as a pool would, until the power goes.
func (m *machine) run(seed uint64, faults bool) {
	l, _, err := Open(m.side, &stickySync{Store: m.data}, testPage)
	if err != nil {
		return
	}
	l.SetLimit(12 * testPage)
	if faults {
		m.side.Inject(teststore.Fault{Op: teststore.IO, Rate: 0.15, Seed: seed, Short: true, Keep: seed%4 < 2})
		m.data.Inject(teststore.Fault{Op: teststore.Write, Rate: 0.2, Seed: seed + 1, Short: true})
		m.data.Inject(teststore.Fault{Op: teststore.Sync, Rate: 0.05, Seed: seed + 2})
	}
	rng := rand.New(rand.NewPCG(seed, 2))
	for version := 1; version <= 16 && !m.power.IsCut(); version++ {
		if rng.IntN(6) == 0 {
			m.truncate(l, rng.IntN(crashPages))
			continue
		}
		var pages []uint64
		for _, n := range rng.Perm(crashPages)[:1+rng.IntN(3)] {
			pages = append(pages, uint64(n))
		}
		_, err := put(l, byte(version), pages...)
		for _, n := range pages {
			if err == nil { // the log alone makes it durable
				m.allowed[n] = nil
			}
			m.allowed[n] = append(m.allowed[n], version)
		}
	}
}

func (m *machine) truncate(l *Log, pages int) {
	if l.Reset() != nil {
		return
	}
	done := m.data.Truncate(int64(pages)*testPage) == nil && l.data.Sync() == nil
	for n := pages; n < crashPages; n++ {
		if done {
			m.allowed[n] = nil
		}
		m.allowed[n] = append(m.allowed[n], 0)
	}
}

// recoverFrom opens the stores with the power going at each I/O in turn, checks
// the pages after each second attempt, and returns the number of cuts.
func (m *machine) recoverFrom(t *testing.T, side, data *teststore.Store, seed uint64, when string) int {
	for cut := 1; ; cut++ {
		side, data := side.Reopen(), data.Reopen()
		power := teststore.Plug(side, data)
		power.CutAt(cut)
		_, _, err := Open(side, data, testPage)
		finished := !power.IsCut()
		if finished && err != nil {
			t.Fatalf("%s: %v", when, err)
		}
		seed := seed<<8 + uint64(cut)
		side, data = side.PowerCut(2*seed), data.PowerCut(2*seed+1)
		if _, _, err := Open(side, data, testPage); err != nil {
			t.Fatalf("%s, then at I/O %d of recovery: %v", when, cut, err)
		}
		for n, allowed := range m.allowed {
			if v := versionOf(data, uint64(n)); !slices.Contains(allowed, v) {
				t.Fatalf("%s, then at I/O %d of recovery: page %d has version %d, want one of %v", when, cut, n, v, allowed)
			}
		}
		if finished {
			return cut
		}
	}
}

func TestCrashAtEveryIOLeavesWholeCurrentPages(t *testing.T) {
	seeds := uint64(8)
	if testing.Short() || race.Enabled {
		seeds = 2
	}
	cuts := 0
	for seed := range seeds {
		for cut := 1; ; cut++ {
			m := newMachine()
			m.power.CutAt(cut)
			m.run(seed, seed%2 == 1)
			finished := !m.power.IsCut()
			when, outcome := fmt.Sprintf("seed %d, I/O %d", seed, cut), seed<<16+uint64(cut)
			// A killed process leaves its unsynced writes readable.
			cuts += m.recoverFrom(t, m.side, m.data, outcome, "killed at "+when)
			cuts += m.recoverFrom(t, m.side.PowerCut(2*outcome), m.data.PowerCut(2*outcome+1), outcome, "power cut at "+when)
			if finished {
				break
			}
		}
	}
	t.Logf("%d power cuts", cuts)
}
