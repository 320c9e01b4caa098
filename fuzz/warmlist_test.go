package fuzz_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/pagepool/pagepool/internal/warmlist"
)

// FuzzWarmList reads any bytes as a warm list. With seal it first appends their
// checksum, which the fuzzer could never find.
func FuzzWarmList(f *testing.F) {
	golden, err := os.ReadFile("../internal/warmlist/testdata/v1.warm")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(golden, 100, false)
	f.Add(golden[:len(golden)-8], 3, true)
	f.Fuzz(func(t *testing.T, b []byte, limit int, seal bool) {
		if seal {
			b = binary.LittleEndian.AppendUint64(slices.Clip(b), xxhash.Sum64(b))
		}
		all, errAll := warmlist.Read(bytes.NewReader(b), 4096, len(b))
		some, err := warmlist.Read(bytes.NewReader(b), 4096, limit)
		if (err == nil) != (errAll == nil) || !slices.Equal(some, all[:max(0, min(limit, len(all)))]) {
			t.Fatalf("with limit %d: %v, %v; without: %v, %v", limit, some, err, all, errAll)
		}
		if cap(some) > 2*len(b) {
			t.Fatalf("room for %d pages from %d bytes", cap(some), len(b))
		}
		var rewritten bytes.Buffer
		if err := warmlist.Write(&rewritten, 4096, all); err != nil {
			t.Fatalf("Read returned a list that Write refuses: %v", err)
		}
		if again, err := warmlist.Read(&rewritten, 4096, len(all)); err != nil || !slices.Equal(again, all) {
			t.Fatalf("%v came back as %v, %v", all, again, err)
		}
	})
}
