package stress_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/pool"
)

// A machine runs a journal's workload on a disk that outlives its pools.
type machine struct {
	t          *testing.T
	rng        *rand.Rand
	options    pool.Options
	checksums  bool
	faulty     bool
	data, side *teststore.Store // side is nil without doublewrite
	journal    *journal
	tally      *cutTally

	pool *pool.Pool
	file *pool.File
}

type cutTally struct{ all, inRecovery, torn int }

func newMachine(t *testing.T, seed uint64, doubleWrite, checksums bool, tally *cutTally) *machine {
	rng := newRand(seed, 1)
	m := &machine{
		t: t, rng: rng, checksums: checksums, faulty: oneIn(rng, 3), data: teststore.New(), tally: tally,
		options: pool.Options{
			Frames: pick(rng, 1, 4, 16, 64), PageSize: pick(rng, 1024, 2048), Policy: policyFor(rng.Uint64()),
			DirtyLimit: 0.1, Engine: iofile.Portable,
		},
	}
	if doubleWrite {
		m.side = teststore.New()
	}
	m.journal = newJournal(1, m.options.PageSize, 24, newRand(seed, 2))
	m.journal.excused = []error{errInjected}
	return m
}

// powerLoss lists what a call may return once the power has gone.
var powerLoss = []error{teststore.ErrPowerCut, pool.ErrSyncFailed}

func (m *machine) stores() []*teststore.Store { return (&opening{data: m.data, side: m.side}).stores() }

// boot opens the file, which repairs it, with the power set to go at the nth
// I/O. It reports whether the power lasted that long.
func (m *machine) boot(cutAt int) (*teststore.Power, bool) {
	power := teststore.Plug(m.stores()...)
	power.CutAt(cutAt)
	o := pool.FileOptions{Checksums: m.checksums}
	if m.side != nil {
		o.DoubleWriteStore = m.side
	}
	var err error
	m.pool = newPool(m.t, m.options)
	if m.file, err = m.pool.Attach(m.data, o); !power.IsCut() || !isAny(err, powerLoss) {
		must(m.t, err)
	}
	return power, !power.IsCut()
}

// work runs the workload and closes the file. It reports whether the power lasted.
func (m *machine) work(power *teststore.Power, steps int) bool {
	if m.faulty {
		for _, store := range m.stores() {
			injectFaults(store, m.rng.Uint64())
		}
	}
	syncAll := pick(m.rng, m.file.Sync, m.pool.Checkpoint)
	err := m.journal.work(m.file, steps/2, syncAll)
	if err == nil {
		err = m.journal.shrinkDurably(m.file, syncAll)
	}
	if err == nil {
		err = m.journal.work(m.file, steps/2, syncAll)
	}
	if err == nil {
		for _, store := range m.stores() {
			store.Heal()
		}
		if err = m.file.Close(); err == nil {
			m.journal.acknowledgeAll()
		}
	}
	if !power.IsCut() || !isAny(err, powerLoss) {
		must(m.t, err)
	}
	return !power.IsCut()
}

// crash ends the pool and leaves the stores as the next boot finds them.
func (m *machine) crash(power *teststore.Power) {
	power.Cut()
	if err := m.pool.Abort(context.Background()); !isAny(err, powerLoss) {
		must(m.t, err)
	}
	// Sometimes only the process dies, and what it has not synced stays at risk.
	onlyProcess := oneIn(m.rng, 5)
	survivor := func(s *teststore.Store) *teststore.Store {
		must(m.t, s.Violations())
		if onlyProcess {
			return s.Reopen()
		}
		return s.PowerCut(m.rng.Uint64())
	}
	if m.data = survivor(m.data); m.side != nil {
		m.side = survivor(m.side)
	}
	if !onlyProcess {
		m.tally.all++
	}
}

// restart boots after a crash. It cuts the first attempt at its nth I/O and each
// later one a stride further on, until one gets through.
func (m *machine) restart(n, stride int) *teststore.Power {
	for ; ; n += stride {
		power, booted := m.boot(n)
		if booted {
			power.CutAt(never)
			return power
		}
		before := m.tally.all
		m.crash(power)
		m.tally.inRecovery += m.tally.all - before
	}
}

// never is more I/Os than any workload makes.
const never = 1 << 20

// verify checks the file after a restart and makes the journal agree with it.
// It reports whether every page is whole.
func (m *machine) verify() (whole bool) {
	j, image := m.journal, m.data.Bytes()
	must(m.t, j.checkSectors(image))
	j.size, whole = m.file.Pages(), true
	clear(j.current)
	for n := range j.size {
		l := label{j.file, n}
		stored, err := l.sectorVersions(storedPage(image, n, j.pageSize))
		must(m.t, err)
		torn := slices.Min(stored) != slices.Max(stored)
		err = m.file.View(context.Background(), n, func(data []byte) (err error) {
			j.current[n], err = l.version(data)
			return err
		})
		switch {
		case !torn && err == nil && j.current[n] == stored[0]:
			continue
		case !torn:
			m.t.Fatalf("%v is stored as version %d, and reads as %d with error %v", l, stored[0], j.current[n], err)
		case m.side != nil:
			m.t.Fatalf("%v is torn in spite of doublewrite: %v", l, stored)
		case m.checksums && !errors.Is(err, pool.ErrCorrupt):
			m.t.Fatalf("%v is torn, and reading it gave %v", l, err)
		}
		m.tally.torn++
		whole = false
	}
	return whole
}

// live runs the workload with the power going at its nth I/O, and then a second
// one on whatever that has left. It reports whether the first got to its end.
func (m *machine) live(n int) (finished bool) {
	defer func() {
		if m.t.Failed() {
			m.t.Logf("the power went at I/O %d, with %d frames", n, m.options.Frames)
		}
	}()
	steps := scaled(48, 12)
	power, booted := m.boot(n)
	finished = booted && m.work(power, steps)
	m.crash(power)
	switch {
	case n%64 == 24: // at every I/O of the recovery too, which takes long
		power = m.restart(1, 1)
	case oneIn(m.rng, 2):
		power = m.restart(1+m.rng.IntN(n), never)
	default:
		power = m.restart(never, 0)
	}
	if m.verify() && oneIn(m.rng, 2) {
		power.CutAt(1 + m.rng.IntN(steps/2))
		m.work(power, steps/2)
		m.crash(power)
		m.restart(never, 0)
		m.verify()
	}
	must(m.t, m.pool.Close())
	return finished
}

func TestPowerCutAtEveryIOKeepsWhatWasSynced(t *testing.T) {
	const variants = 4
	var total int
	for i := range variants {
		doubleWrite, checksums := i&1 != 0, i&2 != 0
		t.Run(fmt.Sprintf("doublewrite=%v,checksums=%v", doubleWrite, checksums), func(t *testing.T) {
			var tally cutTally
			before := takeCensus()
			owing := func() bool { return tally.all*variants < *leastCuts }
			repeatWhile(t, shareCuts/variants, owing, func(seed uint64) {
				// Each variant has workloads of its own.
				for n := 1; !newMachine(t, variants*seed+uint64(i), doubleWrite, checksums, &tally).cutAt(n); {
					n++
				}
			})
			before.checkNoLeak(t)
			t.Logf("%d power cuts, %d of them during recovery; %d torn pages", tally.all, tally.inRecovery, tally.torn)
			total += tally.all
		})
	}
	t.Logf("%d power cuts in all", total)
}

// cutAt gives each cut of one workload its own surviving sectors.
func (m *machine) cutAt(n int) bool {
	m.rng = newRand(m.rng.Uint64(), n)
	return m.live(n)
}

func TestPowerCutUnderLoadKeepsWhatWasSynced(t *testing.T) {
	repeat(t, shareStormCuts, func(seed uint64) {
		s := newStorm(t, storeScenario(seed), seed)
		s.without("reopen") // a reopened store would have power of its own
		s.excused = append(s.excused, powerLoss...)
		power := teststore.Plug(s.stores()...)
		s.midway(power.Cut)
		s.blow(s.stepsEach())
		checkIdle(t, s.pool)
		if err := s.pool.Abort(t.Context()); !isAny(err, powerLoss) {
			must(t, err)
		}
		s.checkStoresClosed()

		p := newPool(t, pool.Options{Frames: 32, PageSize: s.pageSize, Engine: iofile.Portable})
		for _, f := range s.files {
			for outcome := range uint64(4) {
				must(t, f.checkAfterCut(p, 4*seed+outcome))
			}
		}
		must(t, p.Close())
	})
}

func (f *sharedFile) checkAfterCut(p *pool.Pool, seed uint64) error {
	old, options := f.current.Load(), f.options
	data := old.data.PowerCut(seed)
	if old.side != nil {
		options.DoubleWriteStore = old.side.PowerCut(^seed)
	}
	file, err := p.Attach(data, options)
	if err != nil {
		return err
	}
	acked := make([]uint64, fixedEnd)
	for n := range acked {
		acked[n] = f.pages[n].acked.Load()
	}
	if old.side != nil {
		err = file.Scan(context.Background(), 0, int(file.Pages()), func(n pool.PageNo, data []byte) error {
			_, err := f.label(n).version(data)
			return err
		})
	}
	return errors.Join(err, f.checkImage(data.Bytes(), acked), file.Close())
}
