package replacer

import (
	"slices"
	"testing"
)

func TestAScanLeavesProvenPagesAlone(t *testing.T) {
	policies := []Policy{TwoQ(TwoQOptions{}), LRUK(LRUKOptions{}), LRUK(LRUKOptions{K: 3}), ARC()}
	forEach(t, policies, func(t *testing.T, p Policy) {
		const frames = 1000
		r, hot := newRig(t, p, frames), pageRun(0, frames/2)
		for round := range uint64(12) {
			r.read(hot...)
			r.read(pageRun(frames*(round+1), frames/5)...)
		}
		r.read(hot...)
		r.read(pageRun(1<<32, 8*frames)...)
		if hits := r.read(hot...); hits < len(hot)*95/100 {
			t.Errorf("%d of %d hot pages are left", hits, len(hot))
		}
	})
}

// outlastsAScan reports whether key is resident after many pages used once.
func (r *rig) outlastsAScan(key uint64) bool {
	r.read(pageRun(1<<32, 10*len(r.keys))...)
	return r.holds(key)
}

// pushOut reads new pages from first until key is evicted.
func (r *rig) pushOut(key, first uint64) {
	for ; r.holds(key); first++ {
		r.read(first)
	}
}

func TestOnlyAnEvictedPageLeavesAGhost(t *testing.T) {
	forEach(t, []Policy{TwoQ(TwoQOptions{}), LRUK(LRUKOptions{}), ARC()}, func(t *testing.T, p Policy) {
		for _, evicted := range []bool{true, false} {
			r := newRig(t, p, 100)
			r.read(pageRun(0, 50)...)
			frame := r.resident[0]
			if evicted {
				r.evict(frame)
			} else {
				r.vacate(frame)
				r.Remove(frame)
			}
			r.free = append(r.free, frame)
			if r.read(0); r.outlastsAScan(0) != evicted {
				t.Errorf("evicted: %v; proven on its return: %v", evicted, !evicted)
			}
		}
	})
}

func TestTwoQIgnoresHitsInTheEntryQueue(t *testing.T) {
	r := newRig(t, TwoQ(TwoQOptions{}), 100)
	r.read(slices.Repeat(pageRun(0, 50), 5)...)
	if r.outlastsAScan(0) {
		t.Error("hits promoted the page")
	}
}

func TestTwoQForgetsOldGhosts(t *testing.T) {
	r := newRig(t, TwoQ(TwoQOptions{}), 100)
	r.read(pageRun(0, 500)...)
	if r.read(0); r.outlastsAScan(0) {
		t.Error("a page evicted 400 misses ago was promoted")
	}
}

func TestTwoQEvictsTheIdlePagesOfItsMainSet(t *testing.T) {
	const frames = 20
	r := newRig(t, TwoQ(TwoQOptions{}), frames)
	for key := range uint64(3 * frames) {
		r.read(key)
		r.pushOut(key, (key+1)<<16)
		r.read(key, 0)
	}
	if !r.holds(0) || r.holds(1) || !r.outlastsAScan(0) {
		t.Errorf("resident: %v, want page 0, which is in use, and not page 1", r.keys)
	}
}

func TestLRUKCountsABurstAsOneUse(t *testing.T) {
	for _, frames := range []int{20, 1000} {
		r := newRig(t, LRUK(LRUKOptions{}), frames)
		for key := range uint64(frames) {
			r.read(slices.Repeat([]uint64{key}, 50)...)
		}
		if r.outlastsAScan(0) {
			t.Errorf("%d frames: a burst proved the page", frames)
		}
	}
}

func TestLRUKNeedsKUsesAndLearnsWithoutMisses(t *testing.T) {
	for k := 2; k <= maxK; k++ {
		for _, uses := range []int{k - 1, k} {
			r := newRig(t, LRUK(LRUKOptions{K: k}), 100)
			r.read(slices.Repeat(pageRun(0, 50), uses)...)
			if proven := r.outlastsAScan(0); proven != (uses == k) {
				t.Errorf("lru-%d, %d uses: proven is %v", k, uses, proven)
			}
		}
	}
}

func TestLRUKKeepsHistoryThroughEvictions(t *testing.T) {
	for k := 2; k <= maxK; k++ {
		r := newRig(t, LRUK(LRUKOptions{K: k}), 100)
		for use := range uint64(k - 1) {
			r.read(0)
			r.pushOut(0, (use+1)<<16)
		}
		if r.read(0); !r.outlastsAScan(0) {
			t.Errorf("lru-%d: the page is unproven after %d loads", k, k)
		}
	}
}

func TestLRUKEvictsByTheKthLastUse(t *testing.T) {
	// Each '.' is a miss, which moves time on. A is used last in each series.
	for _, c := range []struct {
		k      int
		reads  string
		victim uint64
	}{
		{1, "A.B.B.A.", 'B'},
		{2, "A.B.B.A.", 'A'},
		{2, "A.B.B.B.A.A.", 'B'},
		{3, "A.B.B.B.A.A.", 'A'},
		{3, "A.B.B.A.B.A.A.", 'B'},
	} {
		r := newRig(t, LRUK(LRUKOptions{K: c.k, CorrelatedPeriod: 0.01}), 16)
		for i, key := range letterPages(c.reads) {
			if key == '.' {
				r.pin(uint64(i))
			} else {
				r.read(key)
			}
		}
		if frame, _ := r.victim(0); r.keys[frame] != c.victim {
			t.Errorf("lru-%d, %s: the victim is %c, want %c", c.k, c.reads, r.keys[frame], c.victim)
		}
	}
}

func TestARCGrowsTheSideWhoseGhostReturns(t *testing.T) {
	r := newRig(t, ARC(), 4)
	a := r.Replacer.(*arc)
	r.read(letterPages("AABBCDE")...) // C is now a ghost of the pages used once
	if r.victim('C'); a.target != 0 {
		t.Errorf("a mere proposal moved the target to %v", a.target)
	}
	if r.read('C'); a.target != 1 {
		t.Errorf("the target is %v after C returned, want 1", a.target)
	}
	if r.read('F'); r.holds('A') {
		t.Error("A is resident, though the pages used once were within their target")
	}
	if r.read('A'); a.target != 0 {
		t.Errorf("the target is %v after A returned, want 0", a.target)
	}
}
