package sim

import (
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pagepool/pagepool/internal/sharedtraces"
	"github.com/pagepool/pagepool/internal/trace"
)

func shared(t *testing.T, file string) *Simulator {
	t.Helper()
	tape, err := trace.LoadFile(t.Context(), sharedtraces.Path(t, file), trace.Options{})
	return simulatorOf(t, tape, err)
}

func TestExactPoliciesEqualAnIndependentSimulation(t *testing.T) {
	text, err := os.ReadFile(sharedtraces.Path(t, "reference-hits.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	if len(lines) < 2 {
		t.Fatal("the table has no rows")
	}
	header := strings.Fields(lines[0])
	for _, line := range lines[1:] {
		row := strings.Fields(line)
		t.Run(row[0]+"/"+row[1], func(t *testing.T) {
			cell := func(name string) int64 {
				n, err := strconv.ParseInt(row[slices.Index(header, name)], 10, 64)
				if err != nil {
					t.Fatal(err)
				}
				return n
			}
			if cell("refs") > 30_000 {
				sharedtraces.SkipIfSlow(t)
			}
			var jobs []Job
			for _, name := range []string{"fifo", "lru", "mru", "clock", "opt"} {
				jobs = append(jobs, job(t, name, int(cell("frames"))))
			}
			for _, r := range runJobs(t, shared(t, row[0]), jobs...) {
				if want := cell(r.Policy.Name); r.Hits != want || r.Misses != cell("refs")-want {
					t.Errorf("%s: %d hits and %d misses, want %d hits of %d", r.Policy.Name, r.Hits, r.Misses, want, cell("refs"))
				}
			}
		})
	}
}

// The figures are from N. Megiddo and D. Modha, IEEE Computer, April 2004. They
// tuned 2Q and LRU-2 for each size, hence the wider margin.
func TestHitRatiosMatchThePublishedTable(t *testing.T) {
	sharedtraces.SkipIfSlow(t)
	names := []string{"lru", "arc", "opt", "2q", "lru-2"}
	margins := []float64{0.05, 0.05, 0.05, 1.5, 1.5}
	for file, sizes := range map[string]map[int][]float64{
		"OLTP.lis.zst": {
			1000:  {32.83, 38.93, 53.61, 40.48, 39.30},
			2000:  {42.47, 46.08, 60.40, 46.53, 45.82},
			5000:  {53.65, 55.25, 68.27, 55.70, 54.78},
			10000: {60.70, 61.87, 73.02, 62.58, 62.42},
			15000: {64.63, 65.40, 75.13, 65.82, 65.22},
		},
		"P3.lis.zst":  {32768: {3.57, 17.12}},
		"P12.lis.zst": {32768: {8.93, 15.94}, 262144: {49.11, 53.47}},
	} {
		t.Run(file, func(t *testing.T) {
			s := shared(t, file)
			for frames, want := range sizes {
				var jobs []Job
				for _, name := range names[:len(want)] {
					jobs = append(jobs, job(t, name, frames))
				}
				for i, r := range runJobs(t, s, jobs...) {
					got := 100 * r.HitRatio()
					t.Logf("%s in %d frames: %.2f%%, published %.2f%%", names[i], frames, got, want[i])
					if math.Abs(got-want[i]) > margins[i] {
						t.Errorf("%s in %d frames is more than %v points off", names[i], frames, margins[i])
					}
				}
			}
		})
	}
}

func TestLRUMissesEqualThoseOfLibCacheSim(t *testing.T) {
	for _, file := range []string{"cloudPhysicsIO.txt", "cloudPhysicsIO.oracleGeneral.bin"} {
		s := shared(t, file)
		for frames, want := range map[int]int64{128: 99_411, 512: 95_370, 1024: 94_816} {
			if got := runJobs(t, s, job(t, "lru", frames))[0].Misses; got != want {
				t.Errorf("%s in %d frames: %d misses, want %d", file, frames, got, want)
			}
		}
	}
}
