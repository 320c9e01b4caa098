package trace_test

import (
	"context"
	"errors"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/pagepool/pagepool/internal/sharedtraces"
	"github.com/pagepool/pagepool/internal/trace"
)

func TestLongTraceLeavesMemoryAndPlaysBackUnchanged(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Setenv("TMP", dir)
	text, want := randomTrace(300_000)
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // empties pools
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}

	before := heap()
	tape, err := trace.Load(t.Context(), strings.NewReader(text), trace.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if held := heap() - before; held > 256<<10 {
		t.Errorf("the tape holds %d bytes of memory", held)
	}
	runtime.KeepAlive(text)
	for range 2 {
		if refs, err := tape.All(t.Context()); err != nil || !slices.Equal(refs, want) {
			t.Errorf("the references changed; error %v", err)
		}
	}
	if err := tape.Close(); err != nil {
		t.Fatal(err)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v; error %v", left, err)
	}
}

func TestCancellationEndsLoadingAndPlaying(t *testing.T) {
	tape, _ := load(t, strings.NewReader("1 2 3"), trace.Options{})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := trace.Load(ctx, &endless{pattern: "1\n"}, trace.Options{Progress: func(int64) { cancel() }})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("Load: %v", err)
	}
	if _, err := tape.All(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("All: %v", err)
	}
}

func TestRealTracesAreRecognisedByContentAlone(t *testing.T) {
	for _, c := range []struct {
		file        string
		format      trace.Format
		refs, pages int
	}{
		{"OLTP.lis.zst", trace.LIS, 914_145, 186_880},
		{"P3.lis.zst", trace.LIS, 3_912_296, 762_543},
		{"P12.lis.zst", trace.LIS, 13_208_930, 3_153_310},
		{"ps.trace.gz", trace.Plain, 10_448, 3_083},
		{"multi2.trace.gz", trace.Plain, 26_311, 5_684},
		{"sprite.trace.gz", trace.Plain, 133_996, 7_075},
		{"cs.trace.gz", trace.Plain, 6_781, 1_409},
		{"loop.trace.gz", trace.Plain, 505_500, 1_011},
		{"orm-busy.trace.xz", trace.Cache2k, 5_000_000, 76_349},
		{"cloudPhysicsIO.csv", trace.CloudPhysics, 1_141_869, 269_210},
		{"cloudPhysicsIO.txt", trace.Plain, 113_872, 48_974},
		{"cloudPhysicsIO.oracleGeneral.bin", trace.Oracle, 113_872, 48_974},
		{"msr-cambridge1-sample.csv", trace.MSR, 2_473, 1_917},
		{"pg-bank.csv.gz", trace.CSV, 461_982, 32_805},
	} {
		t.Run(c.file, func(t *testing.T) {
			if c.refs > 150_000 {
				sharedtraces.SkipIfSlow(t)
			}
			f, err := os.Open(sharedtraces.Path(t, c.file))
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = f.Close() }()
			tape, refs := load(t, f, trace.Options{})
			pages := make(map[uint64]struct{}, c.pages)
			for _, ref := range refs {
				pages[ref.Key] = struct{}{}
			}
			if tape.Format != c.format || len(refs) != c.refs || len(pages) != c.pages || tape.Notes != nil {
				t.Errorf("got %s, %d references, %d pages, notes %q; want %+v", tape.Format, len(refs), len(pages), tape.Notes, c)
			}
		})
	}
}
