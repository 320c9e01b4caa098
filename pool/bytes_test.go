package pool_test

import (
	"bytes"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"
	"testing/iotest"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func TestAByteViewKeepsTheExactLength(t *testing.T) {
	for _, o := range []pool.FileOptions{{Create: true}, {Create: true, DoubleWrite: true}} {
		path := filepath.Join(t.TempDir(), "records")
		f, err := newPool(t, quiet(2)).Open(path, o)
		ok(t, err)
		v, err := f.Bytes(t.Context())
		ok(t, err)
		expect := func(want []byte) {
			t.Helper()
			equal(t, "size", v.Size(), int64(len(want)))
			ok(t, iotest.TestReader(io.NewSectionReader(v, 0, v.Size()), want))
			ok(t, f.Sync(t.Context()))
			got, err := os.ReadFile(path)
			ok(t, err)
			equal(t, "the file has the same bytes", bytes.Equal(got, want), true)
		}
		record := bytes.Repeat([]byte("0123456"), 300)
		ok(t, errOf(v.WriteAt(record, 700)))
		want := append(make([]byte, 700), record...)
		expect(want)

		ok(t, errOf(v.WriteAt([]byte("changed"), 1030)))
		ok(t, v.Truncate(1034))
		ok(t, v.Truncate(1100))
		expect(append(append(want[:1030], "chan"...), make([]byte, 66)...))

		n, err := v.ReadAt(make([]byte, 10), 1095)
		equal(t, "bytes at the end", n, 5)
		wantErr(t, err, io.EOF)
		wantErr(t, errOf(v.ReadAt(record, -1)), pool.ErrInvalid)
		wantErr(t, errOf(v.WriteAt(record, math.MaxInt64-5)), pool.ErrOutOfRange)
		wantErr(t, v.Truncate(-1), pool.ErrInvalid)
	}
}

func TestAByteViewIsRefusedWithChecksums(t *testing.T) {
	r := newRig(t, quiet(1), 0).attach(teststore.New(), pool.FileOptions{Checksums: true})
	wantErr(t, errOf(r.f.Bytes(t.Context())), pool.ErrInvalid)
}
