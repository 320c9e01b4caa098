package pool_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func TestAWarmListBringsPagesBackAndCostsOnlyWarmth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := pool.FileOptions{WarmList: filepath.Join(t.TempDir(), "warm")}
		restart := func(busy rig, pages int) rig {
			r := busy.attach(numberedStore(pages), o)
			synctest.Wait()
			return r
		}
		fresh := func() rig { return newRig(t, quiet(64), 64) }
		r := restart(fresh(), 100) // no list yet
		r.read(90, 7, 5, 6, 50)
		r.f.Prefetch(20, 5) // never used
		ok(t, r.f.Close())

		r = restart(fresh(), 100)
		equal(t, "pages, in file order", fmt.Sprint(r.resident()), "[5 6 7 50 90]")
		equal(t, "calls", r.store.Calls(teststore.Read), 3)
		r.read(5, 90)
		equal(t, "misses", r.p.Stats().Misses, 0)

		equal(t, "with a file that has shrunk", fmt.Sprint(restart(fresh(), 10).resident()), "[5 6 7]")

		busy := fresh()
		busy.read(span(0, 62)...)
		equal(t, "with two free frames", fmt.Sprint(restart(busy, 100).resident()), "[5 6]")
		equal(t, "evictions", busy.p.Stats().Evictions, 0)

		list, err := os.ReadFile(o.WarmList)
		ok(t, err)
		ok(t, os.WriteFile(o.WarmList, list[:len(list)-1], 0o600))
		r = restart(fresh(), 100)
		equal(t, "with a damaged list", len(r.resident()), 0)
		r.read(3)
		ok(t, r.f.SaveWarmList())
		equal(t, "after saving", fmt.Sprint(restart(fresh(), 100).resident()), "[3]")
	})
}

func TestAWarmStartOutwaitsAFullPrefetchBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := pool.FileOptions{WarmList: filepath.Join(t.TempDir(), "warm")}
		busy := newRig(t, quiet(64), 64)
		r := busy.attach(numberedStore(10), o)
		r.read(3, 7)
		ok(t, r.f.Close())
		release := busy.stall(teststore.Read)
		busy.f.Prefetch(0, 64)
		r = busy.attach(numberedStore(10), o)
		synctest.Wait()
		release()
		time.Sleep(time.Second) // the bubble's time
		equal(t, "pages warmed", r.f.Stats().Resident, 2)
	})
}
