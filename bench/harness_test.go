package main

import (
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestALoadPassesEachKeyOnceAndCountsIt(t *testing.T) {
	var (
		mu   sync.Mutex
		seen []key
	)
	keys := firstPages(1001)
	s, err := load{goroutines: 7, feed: once(keys, 4), access: func(_ *worker, batch []key) error {
		mu.Lock()
		defer mu.Unlock()
		seen = append(seen, batch...)
		return nil
	}}.run(0)
	stopOn(t, err)
	if slices.Sort(seen); s.ops != 1001 || !slices.Equal(seen, keys) || keys[1000].page() != 1000 {
		t.Errorf("counted %d and saw %d of 1001 keys", s.ops, len(seen))
	}
}

func TestZipfFollowsItsLaw(t *testing.T) {
	const pages, draws = 100, 200_000
	counts := make([]float64, pages)
	for _, k := range zipf(pages, draws) {
		counts[k.page()]++
	}
	slices.Sort(counts)
	if got, want := counts[pages-1]/counts[pages-4], math.Pow(4, 0.99); math.Abs(got/want-1) > 0.03 {
		t.Errorf("the first page is %.2f times as frequent as the fourth, want %.2f", got, want)
	}
}

func TestContendersAlternateAndAreJudgedByTheirMedians(t *testing.T) {
	var order string
	fixed := func(name string, ops ...int64) contender {
		return contender{name, func(round int) (sample, error) {
			order += name
			return sample{ops: ops[round] * 1000, elapsed: time.Second}, nil
		}}
	}
	absent := contender{"c", func(int) (sample, error) { return sample{}, skipped("not here") }}
	r, err := compare(workload{name: "w", metrics: []metric{thousands}, prepare: func(*env) []contender {
		return []contender{fixed("a", 90, 5, 6), fixed("b", 2, 3, 1), absent}
	}}, config{rounds: 3})
	stopOn(t, err)
	if order != "abbaab" || !slices.Equal(r.notes, []string{"c: skipped: not here"}) {
		t.Errorf("ran %q with notes %q", order, r.notes)
	}
	for g, want := range map[goal]string{
		{of: "a", over: "b", kind: atLeast, bound: 3}:   "w|a / b|6.00 / 2.00 kops/s|3.00 ×|≥ 3 ×|met",
		{of: "a", over: "b", kind: atLeast, bound: 3.1}: "w|a / b|6.00 / 2.00 kops/s|3.00 ×|≥ 3.1 ×|**missed**",
		{of: "a", kind: atMost, bound: 5}:               "w|a|6.00 kops/s||≤ 5|**missed**",
		{of: "b", kind: atMost, bound: 5}:               "w|b|2.00 kops/s||≤ 5|met",
		{of: "a", over: "c", kind: atLeast, bound: 1}:   "w|a / c|||≥ 1 ×|skipped",
	} {
		if got := strings.Join(r.judge(g), "|"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestPercentilesTakeTheNearestRank(t *testing.T) {
	var times []time.Duration
	for i := range 2000 {
		times = append(times, time.Duration(2000-i)*time.Microsecond)
	}
	if p99, p999 := micros(times, 990), micros(times, 999); p99 != 1980 || p999 != 1998 {
		t.Errorf("got %v and %v, want 1980 and 1998", p99, p999)
	}
}

func TestFiosReportIsReadPastItsNotes(t *testing.T) {
	s, err := parseFio([]byte(`note: x
		{"jobs": [{"read": {"io_bytes": 0, "runtime": 0}, "write": {"io_bytes": 2097152, "runtime": 500}}]}`))
	if err != nil || bandwidth.of(s) != 4 {
		t.Errorf("got %v MiB/s and %v, want 4", bandwidth.of(s), err)
	}
}

func TestTheCommandPrintsTablesAndDrawsCharts(t *testing.T) {
	var out strings.Builder
	dir := t.TempDir()
	stopOn(t, run([]string{"-quick", "-time", "1ms", "-only", "hot-page,oltp", "-dir", dir, "-out", dir}, &out, io.Discard))
	for _, want := range []string{"Hardware: ", "| hot-page | View x2 / View x1 |", "it needs -trace", "≥ 2 × | skipped |"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
	svg, err := os.ReadFile(filepath.Join(dir, "hot-page.svg"))
	if err != nil || !strings.Contains(string(svg), ">View x2<") {
		t.Errorf("the chart lacks its bar: %v", err)
	}
}

func TestBadArgumentsAreRefusedByName(t *testing.T) {
	for args, want := range map[string]string{
		"-only hit,hits": `"hits"`, "-rounds 0": "-rounds", "-time 0s": "-time", "hit": "-only", "-trace absent.lis": "absent.lis",
	} {
		if err := run(strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want a mention of %s", args, err, want)
		}
	}
}

func TestAFailedSetUpIsAnErrorAndIsTakenDown(t *testing.T) {
	closed := false
	_, err := compare(workload{prepare: func(e *env) []contender {
		e.onClose(func() error {
			closed = true
			return nil
		})
		check(io.ErrNoProgress)
		return nil
	}}, config{rounds: 1})
	if !errors.Is(err, io.ErrNoProgress) || !closed {
		t.Errorf("got %v, closed %v", err, closed)
	}
}
