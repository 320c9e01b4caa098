package main

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pagepool/pagepool/internal/trace"
)

func TestTheSampleIsWhatThisProgramRecords(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a tree of 100,000 rows")
	}
	refs := func(tape *trace.Tape, err error) []trace.Ref {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		all, err := tape.All(t.Context())
		if err != nil || tape.Close() != nil {
			t.Fatal(err)
		}
		return all
	}
	var recording bytes.Buffer
	if err := run(t.Context(), &recording); err != nil {
		t.Fatal(err)
	}
	got := refs(trace.Load(t.Context(), &recording, trace.Options{}))
	want := refs(trace.LoadFile(t.Context(), "sample.csv.gz", trace.Options{}))
	if len(got) < operations || !slices.Equal(got, want) {
		t.Errorf("recorded %d references that differ from the sample's %d; the package comment says how to renew it", len(got), len(want))
	}
}
