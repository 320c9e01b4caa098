package prefetch_test

import (
	"math"
	"math/big"
	"testing"

	"pgregory.net/rapid"

	"github.com/pagepool/pagepool/prefetch"
)

func TestRunsStayInRangeWhateverIsReported(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var d prefetch.Detector
		nearEdge := rapid.Map(rapid.Int64Range(-300, 300), func(n int64) uint64 { return uint64(n) })
		windows := rapid.OneOf(rapid.IntRange(-1, 100), rapid.Just(math.MaxInt))
		for range rapid.IntRange(1, 20).Draw(t, "walks") {
			maxWindow := windows.Draw(t, "maxWindow")
			walk := prefetch.Run{
				First:  rapid.OneOf(nearEdge, rapid.Uint64()).Draw(t, "first"),
				Stride: rapid.OneOf(rapid.Int64Range(-9, 9), rapid.Int64()).Draw(t, "stride"),
				Count:  rapid.IntRange(1, 100).Draw(t, "count"),
			}
			rng := newRand(rapid.Uint64().Draw(t, "seed"))
			for i, page := range pagesOf(walk) {
				switch choice := rng.IntN(10); {
				case i < 4 || choice < 4:
					checkRange(t, d.Miss(page, maxWindow), page, maxWindow)
				case choice < 9:
					checkRange(t, d.Used(page, maxWindow), page, maxWindow)
				default:
					d.Wasted(page)
				}
			}
		}
	})
}

func checkRange(t *rapid.T, r prefetch.Run, page uint64, maxWindow int) {
	if r.Count == 0 {
		return
	}
	last := big.NewInt(r.Stride)
	last.Mul(last, big.NewInt(int64(r.Count-1))).Add(last, new(big.Int).SetUint64(r.First))
	ahead := r.Stride > 0 && r.First > page || r.Stride < 0 && r.First < page
	if r.Count < 0 || r.Count > maxWindow || !ahead || !last.IsUint64() {
		t.Fatalf("page %d, maxWindow %d: %+v", page, maxWindow, r)
	}
}

func TestSteadyReadersShareMaxWindowAndGetEachPageOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const rounds = 200
		runs := rapid.IntRange(1, 12).Draw(t, "runs")
		maxWindow := rapid.IntRange(0, 200).Draw(t, "maxWindow")
		strides := rapid.SliceOfN(rapid.Int64Range(-40, 40).Filter(func(n int64) bool { return n != 0 }), runs, runs).Draw(t, "strides")
		var d prefetch.Detector
		outstanding := map[uint64]bool{}
		misses := 0
		for round := range int64(rounds) {
			for r, stride := range strides {
				page := uint64(r+1)<<32 + uint64(round*stride)
				var run prefetch.Run
				if outstanding[page] {
					delete(outstanding, page)
					run = d.Used(page, maxWindow)
				} else {
					misses++
					run = d.Miss(page, maxWindow)
				}
				for _, n := range pagesOf(run) {
					if outstanding[n] {
						t.Fatalf("page %d was issued twice", n)
					}
					outstanding[n] = true
				}
				if len(outstanding) > maxWindow {
					t.Fatalf("%d pages are outstanding", len(outstanding))
				}
			}
		}
		if maxWindow >= runs && misses > 16*runs {
			t.Fatalf("%d misses", misses)
		}
	})
}
