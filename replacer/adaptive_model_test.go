package replacer

import (
	"math"
	"testing"

	"pgregory.net/rapid"
)

func TestEveryAgeLiesInItsBand(t *testing.T) {
	for age := range uint32(maxAge + 1) {
		band, part := bandOf(age)
		from, to := bandStart(int(band)), bandStart(int(band)+1)
		if got := from + (to-from)*float32(part)/(1<<bandPartBits); band >= ageBands || got != float32(age) {
			t.Fatalf("age %d is placed at %v, in band %d", age, got, band)
		}
	}
}

func TestAnyHistoryHasAClassAndKeepsItsFields(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		watched, now := rapid.Bool().Draw(t, "watched"), stamp(0)
		u := usage(0).usedAt(now).withWatched(watched)
		for _, gap := range rapid.SliceOfN(rapid.Uint32Max(usageStampMask), 1, 80).Draw(t, "gaps") {
			now = (now + stamp(gap)) & usageStampMask
			before := u.uses()
			if u = u.usedAt(now); u.stamp() != now || u.watched() != watched || u.uses() < before || u.class() >= usageClasses {
				t.Fatalf("usage %#x at %d", u, now)
			}
		}
	})
}

func TestHitDensityIsTheBestOverAllTimesToGiveUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var chances [ageBands]float32
		for band := 1; band < ageBands; band++ {
			chances[band] = float32(rapid.IntRange(0, 100).Draw(t, "percent")) / 100
		}
		for from, got := range hitDensities(&chances) {
			hits, time, left, want := 0.0, 0.0, 1.0, 0.0
			for band := from; band < ageBands; band++ {
				chance := float64(chances[band])
				hits += left * chance
				time += left * (1 - chance/2) * float64(bandStart(band+1)-bandStart(band))
				left *= 1 - chance
				want = max(want, hits/time)
			}
			if math.Abs(float64(got)-want) > want/1000 {
				t.Fatalf("band %d: %v, want %v", from, got, want)
			}
		}
	})
}

// Each wait that begins must be counted once, however it ends. In a scan nearly
// all end with the loss of a ghost, and the pool is large enough that only some
// pages are watched.
func TestTheModelAccountsForEveryWatchedPage(t *testing.T) {
	skipLongReplay(t)
	const frames = 3 * watchedFrames
	r := newRig(t, Adaptive(), frames)
	a := r.Replacer.(*adaptive)
	a.model.learning.Store(true) // no round takes the counts away
	r.read(pageRun(0, 8*frames)...)
	ended := 0
	for band := range ageBands {
		ended += int(a.model.lost[0][band].Load() + a.model.reused[0][band].Load())
	}
	a.model.learning.Store(false)
	a.relearn()
	underWay, began := int(a.model.tables[0][0].counted), int(a.clock.events.Load())
	if missing := began - ended - underWay; ended < watchedFrames || max(missing, -missing) > began/100 {
		t.Errorf("%d waits began, %d ended and %d are under way", began, ended, underWay)
	}
}

func TestTheShadowKnowsHowLRUWouldFare(t *testing.T) {
	skipLongReplay(t)
	const frames = 1000
	for name, keys := range map[string][]uint64{
		"skewed": skewedPages(50_000, 4*frames),
		"recent": recentPages(50_000, 3*frames),
	} {
		r := newRig(t, Adaptive(), frames)
		a, shadowHits := r.Replacer.(*adaptive), 0
		for _, key := range keys {
			shadowHits += r.read(key) - int(a.rival.gained.Swap(0))
		}
		got, want := 100*float64(shadowHits)/float64(len(keys)), hitPercent(t, LRU(), frames, keys)
		if math.Abs(got-want) > 0.5 {
			t.Errorf("%s: the shadow has %.2f%% hits and LRU %.2f%%", name, got, want)
		}
	}
}
