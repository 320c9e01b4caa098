package pool_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func letters(s string) []pool.PageNo {
	var pages []pool.PageNo
	for _, c := range s {
		pages = append(pages, pool.PageNo(c-'A'))
	}
	return pages
}

func TestClassicPoliciesGiveTheTextbookHits(t *testing.T) {
	long := []pool.PageNo{655, 289, 586, 289, 694, 586, 655, 138, 289, 694, 289, 694, 851, 586, 330, 289, 694, 331, 289, 694}
	belady := letters("ABCDABEABCDE")
	for _, c := range []struct {
		reads  []pool.PageNo
		frames int
		policy string
		hits   uint64
		ending string
	}{
		{letters("ABCDEDEFG"), 4, "lru", 2, "EFGD"},
		{letters("ABCDEDEFG"), 4, "clock", 2, "EFGD"},
		{letters("ABCABDABE"), 3, "lru", 4, "ABE"},
		{letters("ABCABDABE"), 3, "clock", 2, "EAB"},
		{slices.Repeat(span(0, 4), 4), 3, "lru", 0, ""},
		{slices.Repeat(span(0, 4), 4), 3, "clock", 0, ""},
		{slices.Repeat(span(0, 4), 4), 3, "mru", 8, ""},
		{slices.Repeat(span(1, 7), 2), 6, "lru", 0, ""},
		{slices.Repeat(span(1, 7), 2), 6, "mru", 6, ""},
		{long, 5, "fifo", 10, ""},
		{long, 5, "lru", 11, ""},
		{long, 5, "lfu", 12, ""},
		{belady, 3, "fifo", 3, ""},
		{belady, 4, "fifo", 2, ""},
		{belady, 3, "lru", 2, ""},
		{belady, 4, "lru", 4, ""},
	} {
		t.Run(fmt.Sprint(c.policy, c.frames, c.reads[:5]), func(t *testing.T) {
			r := newRig(t, withPolicy(t, quiet(c.frames), c.policy), 1000)
			r.read(c.reads...)
			s := r.p.Stats()
			equal(t, "hits", s.Hits, c.hits)
			equal(t, "misses", s.Misses, uint64(len(c.reads))-c.hits)
			if got := r.resident(); c.ending != "" && !slices.Equal(got, letters(c.ending)) {
				t.Errorf("the frames end as %v, want %s", got, c.ending)
			}
		})
	}
}

func TestClockSkipsPinnedFramesAndKeepsTheirBits(t *testing.T) {
	r := newRig(t, withPolicy(t, quiet(6), "clock"), 26)
	// These steps give the bits 1 1 1 0 0 1, with the hand on the first frame and
	// the first two pinned.
	r.read(letters("ABCDEF")...)
	r.read(letters("G")...) // clears every bit, and takes the first frame
	var held []pool.ReadGuard
	for _, n := range letters("GBC") {
		held = append(held, r.hold(n))
	}
	for _, n := range letters("DE") {
		g, err := r.f.Cursor(pool.OnePass).Read(t.Context(), n) // sets no bit
		ok(t, err)
		held = append(held, g)
	}
	r.read(letters("H")...) // can only take the last frame
	for i := range held[2:] {
		held[2+i].Release()
	}
	r.read(letters("I")...)
	equal(t, "frames", fmt.Sprint(r.resident()), fmt.Sprint(letters("GBCIEH")))
	held[0].Release()
	held[1].Release()
	r.read(letters("J")...) // the hand rests on the fifth
	r.read(letters("K")...) // the first two kept their bits, and the third lost its own
	equal(t, "frames", fmt.Sprint(r.resident()), fmt.Sprint(letters("GBKIJH")))
}

func TestLRUOrdersPagesByTheirLastRelease(t *testing.T) {
	for policy, victim := range map[string]pool.PageNo{"lru": 1, "mru": 0} {
		r := newRig(t, withPolicy(t, quiet(2), policy), 3)
		first := r.hold(0)
		r.read(1)
		first.Release()
		r.read(2)
		equal(t, policy+" kept its victim", r.isResident(victim), false)
	}
}

func TestPinsAndDirtyPagesWalkThrough(t *testing.T) {
	eachPolicy(t, pool.Options{Frames: 3}, func(t *testing.T, o pool.Options) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, o, 5)
			var io []string
			r.store.Hook(func(c teststore.Call) error {
				io = append(io, fmt.Sprintf("%s %c", map[teststore.Op]string{teststore.Read: "read", teststore.Write: "write"}[c.Op], 'A'+c.Off/pageSize))
				return nil
			})
			step := func(wantIO, wantFrames string) {
				t.Helper()
				var frames []string
				for info := range r.p.AllFrames() {
					frames = append(frames, fmt.Sprintf("%c%s(%d)", 'A'+info.Page, map[bool]string{true: "*"}[info.Dirty], info.Pins))
				}
				equal(t, "I/O", strings.Join(io, ", "), wantIO)
				equal(t, "frames", strings.Join(frames, " "), wantFrames)
				io = nil
			}
			a := r.holdForWrite(0)
			step("read A", "A*(1)")
			b1, b2 := r.hold(1), r.hold(1)
			step("read B", "A*(1) B(2)")
			a.Release()
			step("", "A*(0) B(2)")
			c := r.hold(2)
			b1.Release()
			step("read C", "A*(0) B(1) C(1)")
			d := r.holdForWrite(3)
			defer d.Release()
			step("write A, read D", "D*(1) B(1) C(1)")
			b2.Release()
			again := r.hold(0)
			defer again.Release()
			step("read A", "D*(1) A(1) C(1)")
			e := r.blockedRead(t.Context(), 4)
			step("", "D*(1) A(1) C(1)")
			c.Release()
			ok(t, e.ended())
		})
	})
}
