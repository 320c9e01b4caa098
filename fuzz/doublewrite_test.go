package fuzz_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/pagepool/pagepool/internal/doublewrite"
	"github.com/pagepool/pagepool/internal/teststore"
)

const doubleWritePage = 1024 // as in the golden file

// FuzzDoubleWrite opens any bytes as a doublewrite file. With seal it first
// corrects their checksums, which the fuzzer could never find.
func FuzzDoubleWrite(f *testing.F) {
	golden, err := os.ReadFile("../internal/doublewrite/testdata/v1.dblwr")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(golden, false)
	f.Add(golden, true)
	f.Add(golden[:len(golden)-1], false)
	f.Add(golden[:512], true)
	f.Add([]byte{}, false)
	f.Fuzz(func(t *testing.T, b []byte, seal bool) {
		if seal {
			b = sealDoubleWrite(bytes.Clone(b))
		}
		side, data := teststore.FromBytes(b), teststore.New()
		// Every buffer is read into, so bounding reads bounds allocation.
		side.Hook(func(c teststore.Call) error {
			if c.Len > 2*len(b)+1<<20 || side.Transferred(teststore.Read) > 16*int64(len(b)) {
				t.Fatalf("%v is out of proportion to %d bytes", c, len(b))
			}
			return nil
		})
		pending, pendingErr := doublewrite.Pending(side)
		_, repaired, err := doublewrite.Open(side, data, doubleWritePage)
		if err := errors.Join(side.Violations(), data.Violations()); err != nil {
			t.Fatal(err)
		}
		if (err == nil) != (pendingErr == nil) && !errors.Is(err, doublewrite.ErrPageSize) {
			t.Fatalf("Open: %v, but Pending: %v", err, pendingErr)
		}
		if err != nil {
			if !bytes.Equal(side.Bytes(), b) || data.Calls(teststore.IO) > 0 {
				t.Fatalf("Open wrote something before failing with %v", err)
			}
			return
		}
		if written := data.Transferred(teststore.Write); pending != (repaired > 0) || written > int64(len(b)) {
			t.Fatalf("pending %v, repaired %d, wrote %d bytes from %d", pending, repaired, written, len(b))
		}
		if pending, err := doublewrite.Pending(side.Durable()); pending || err != nil {
			t.Fatalf("after Open: pending %v, %v", pending, err)
		}
	})
}

// sealDoubleWrite corrects the checksums in b, following docs/formats.md.
func sealDoubleWrite(b []byte) []byte {
	const page = doubleWritePage
	le := binary.LittleEndian
	if len(b) >= 512 {
		le.PutUint64(b[504:], xxhash.Sum64(b[:504]))
	}
	for rest := b[min(page, len(b)):]; len(rest) >= page; {
		count := uint64(le.Uint32(rest[24:]))
		size := (32+8*count+page-1)/page*page + count*page
		if size > uint64(len(rest)) {
			break
		}
		le.PutUint64(rest, xxhash.Sum64(rest[8:size]))
		rest = rest[size:]
	}
	return b
}
