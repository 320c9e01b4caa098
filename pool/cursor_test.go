package pool_test

import (
	"fmt"
	"testing"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func (r rig) readWith(c *pool.Cursor, pages []pool.PageNo) {
	r.t.Helper()
	for _, n := range pages {
		g, err := c.Read(r.t.Context(), n)
		ok(r.t, err)
		equal(r.t, "page", numberIn(g.Data()), n)
		g.Release()
	}
}

func TestASinglePassLeavesTheHotSetAlone(t *testing.T) {
	const frames, pages = 400, 1600
	for name, pass := range map[string]func(rig){
		"Scan": func(r rig) {
			for first := 0; first < pages; first += 200 {
				r.scan(pool.PageNo(first), 200)
			}
		},
		"reads": func(r rig) { r.readWith(r.f.Cursor(pool.OnePass), span(0, pages)) },
		"bulk load": func(r rig) {
			c := r.f.Cursor(pool.OnePass)
			for range pages {
				g, err := c.Append(r.t.Context())
				ok(r.t, err)
				g.Release()
			}
			if calls := r.store.Calls(teststore.Write); calls > pages/8 {
				r.t.Errorf("%d pages took %d writes", pages, calls)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachPolicy(t, pool.Options{Frames: frames}, func(t *testing.T, o pool.Options) {
				hot := newRig(t, o, frames)
				for range 3 {
					hot.read(span(0, frames)...)
				}
				pass(hot.attach(numberedStore(pages), pool.FileOptions{}))
				if lost := frames - len(hot.resident()); lost*20 >= frames {
					t.Errorf("%d of %d hot pages were pushed out", lost, frames)
				}
			})
		})
	}
}

func TestARepeatedPassKeepsAsMuchAsFits(t *testing.T) {
	for _, c := range []struct{ frames, pages, passes int }{{6, 7, 60}, {50, 200, 8}, {512, 700, 5}} {
		for _, stale := range []int{0, c.frames} {
			t.Run(fmt.Sprint(c, stale), func(t *testing.T) {
				eachPolicy(t, pool.Options{Frames: c.frames}, func(t *testing.T, o pool.Options) {
					old := newRig(t, o, stale)
					for range 2 {
						old.read(span(0, stale)...)
					}
					r := old.attach(numberedStore(c.pages), pool.FileOptions{})
					cursor, before := r.f.Cursor(pool.Repeated), 0
					const warmUp = 3
					for pass := range warmUp + c.passes {
						if pass == warmUp {
							before = r.pagesRead()
						}
						r.readWith(cursor, span(0, c.pages))
					}
					got := 1 - float64(r.pagesRead()-before)/float64(c.passes*c.pages)
					if want := float64(c.frames-1) / float64(c.pages-1); got < 0.95*want {
						t.Errorf("hit ratio %.3f, want about %.3f", got, want)
					}
				})
			})
		}
	}
}

func TestARepeatedPassSparesPagesThatAreInUse(t *testing.T) {
	eachPolicy(t, quiet(64), func(t *testing.T, o pool.Options) {
		index := newRig(t, o, 4)
		r := index.attach(numberedStore(200), pool.FileOptions{})
		cursor := r.f.Cursor(pool.Repeated)
		for n := range pool.PageNo(600) {
			index.read(n % 4)
			r.readWith(cursor, []pool.PageNo{n % 200})
		}
		equal(t, "reads of the index", index.pagesRead(), 4)
	})
}

func TestTheRandomHintReadsNothingAhead(t *testing.T) {
	r := newRig(t, pool.Options{Frames: 256}, 200)
	r.readWith(r.f.Cursor(pool.Random), span(0, 100))
	equal(t, "calls", r.store.Calls(teststore.Read), 100)
	equal(t, "resident", len(r.resident()), 100)
}
