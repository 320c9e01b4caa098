package replacer

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pagepool/pagepool/internal/policy"
)

func TestParseReadsEveryNameInAnyCase(t *testing.T) {
	names := map[string]string{"LRU-K": "lru-2", "Lru-8": "lru-8", Policy{}.String(): Adaptive().String()}
	for _, p := range everyPolicy() {
		names[strings.ToUpper(p.String())] = p.String()
	}
	for name, want := range names {
		if p, err := Parse(name); err != nil || p.String() != want {
			t.Errorf("Parse(%q) = %v, %v, want %s", name, p, err, want)
		}
	}
}

func TestParseRefusesOtherNamesAndListsTheKnownOnes(t *testing.T) {
	for _, name := range []string{"", "opt", "lru-", "lru-0", "lru-9", "lru--2", "lru-2x", strings.Repeat("x", 1<<20)} {
		_, err := Parse(name)
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), "clock") || len(err.Error()) > 200 {
			t.Errorf("Parse(%.20q): %.300v", name, err)
		}
	}
}

func TestABadParameterIsNamed(t *testing.T) {
	for want, p := range map[string]Policy{
		"EntryShare is 1":          TwoQ(TwoQOptions{EntryShare: 1}),
		"EntryShare is NaN":        TwoQ(TwoQOptions{EntryShare: math.NaN()}),
		"GhostsPerFrame is -1":     TwoQ(TwoQOptions{GhostsPerFrame: -1}),
		"K is -1":                  LRUK(LRUKOptions{K: -1}),
		"K is 9":                   LRUK(LRUKOptions{K: 9}),
		"CorrelatedPeriod is -0.5": LRUK(LRUKOptions{CorrelatedPeriod: -0.5}),
		"GhostsPerFrame is +Inf":   LRUK(LRUKOptions{GhostsPerFrame: math.Inf(1)}),
	} {
		_, err := policy.Spec(p).New(8, policy.Spec{})
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want ErrInvalid and %q", err, want)
		}
	}
}

func TestRandomIsEvenAndFollowsItsSeed(t *testing.T) {
	const frames, draws = 8, 7000
	victims := func(seed uint64) (order []uint32) {
		r := newRig(t, Random(seed), frames)
		r.read(pageRun(0, frames)...)
		r.pin(0)
		for range draws {
			frame, _ := r.victim(0)
			order = append(order, frame)
		}
		return order
	}
	var counts [frames]int
	for _, frame := range victims(1) {
		counts[frame]++
	}
	if slices.Min(counts[1:]) < 900 || slices.Max(counts[1:]) > 1100 {
		t.Errorf("victims by frame: %v", counts)
	}
	if slices.Equal(victims(1), victims(2)) {
		t.Error("the seed changes nothing")
	}
}
