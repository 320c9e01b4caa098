package warmlist

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/cespare/xxhash/v2"
	"pgregory.net/rapid"
)

var goldenPages = []uint64{0, 1, 2, 130, 70000, 1 << 40, math.MaxUint64}

func encode(t rapid.TB, pages []uint64) []byte {
	var b bytes.Buffer
	if err := Write(&b, 4096, pages); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestGoldenListStaysReadable(t *testing.T) {
	if got, err := Load("testdata/v1.warm", 4096, 100); err != nil || !slices.Equal(got, goldenPages) {
		t.Errorf("Load = %v, %v", got, err)
	}
	if golden, err := os.ReadFile("testdata/v1.warm"); err != nil || !bytes.Equal(golden, encode(t, goldenPages)) {
		t.Errorf("Write no longer produces the golden file (%v)", err)
	}
}

func TestReadReturnsWhatWasWrittenUpToTheLimit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pages := rapid.SliceOfDistinct(rapid.Uint64(), rapid.ID).Draw(t, "pages")
		limit := rapid.IntRange(-1, len(pages)+1).Draw(t, "limit")
		slices.Sort(pages)
		got, err := Read(iotest.OneByteReader(bytes.NewReader(encode(t, pages))), 4096, limit)
		if err != nil || !slices.Equal(got, pages[:max(0, min(limit, len(pages)))]) {
			t.Fatalf("Read = %v, %v", got, err)
		}
	})
}

func TestNearbyPagesTakeAByteEach(t *testing.T) {
	pages := make([]uint64, 50_000)
	for i := range pages {
		pages[i] = uint64(i) * 127
	}
	b := encode(t, pages)
	if got, err := Read(bytes.NewReader(b), 4096, math.MaxInt); err != nil || !slices.Equal(got, pages) || len(b) != len(pages)+32 {
		t.Errorf("%d bytes read back as %d pages, %v", len(b), len(got), err)
	}
}

func TestAnyDamageIsNoticedEvenPastTheLimit(t *testing.T) {
	good := encode(t, goldenPages)
	damaged := [][]byte{append(bytes.Clone(good), 0)}
	for bit := range 8 * len(good) {
		b := bytes.Clone(good)
		b[bit/8] ^= 1 << (bit % 8)
		damaged = append(damaged, b, good[:bit/8])
	}
	for _, b := range damaged {
		if got, err := Read(bytes.NewReader(b), 4096, 1); err == nil || got != nil {
			t.Fatalf("Read(%x) = %v, %v", b, got, err)
		}
	}
}

func TestReadNamesWhatIsWrong(t *testing.T) {
	// altered changes one byte of a list and gives it a matching checksum.
	altered := func(pages []uint64, at int, to byte) io.Reader {
		b := encode(t, pages)
		b = b[:len(b)-sumSize]
		b[at] = to
		return bytes.NewReader(le.AppendUint64(b, xxhash.Sum64(b)))
	}
	for name, c := range map[string]struct {
		r    io.Reader
		want error
	}{
		"magic":      {altered(nil, 0, 'x'), ErrDamaged},
		"version":    {altered(nil, 8, 2), errors.ErrUnsupported},
		"page size":  {altered(nil, 13, 2), ErrPageSize},
		"huge count": {altered(nil, 23, 0xff), ErrDamaged},
		"repeat":     {altered([]uint64{1, 2}, headerSize+1, 0), ErrDamaged},
		"overflow":   {altered([]uint64{1, math.MaxUint64}, headerSize, 2), ErrDamaged},
		"I/O error":  {iotest.ErrReader(io.ErrClosedPipe), io.ErrClosedPipe},
	} {
		if _, err := Read(c.r, 4096, math.MaxInt); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
	}
}

func TestSaveReplacesAListWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "warm")
	if _, err := Load(path, 4096, 10); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("Load of a missing list: %v", err)
	}
	if err := os.WriteFile(path, []byte("damage"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Save(path, 4096, goldenPages); err != nil {
		t.Fatal(err)
	}
	if Save(path, 4096, []uint64{2, 1}) == nil || Save(path, 4096, []uint64{1, 1}) == nil || Save(path, 0, nil) == nil {
		t.Error("Save accepted an invalid list")
	}
	if got, err := Load(path, 4096, 10); err != nil || !slices.Equal(got, goldenPages) {
		t.Errorf("Load = %v, %v", got, err)
	}
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
		t.Errorf("the directory holds %v, %v", entries, err)
	}
}

func TestOnlyRegularFilesAreLists(t *testing.T) {
	dir := t.TempDir()
	if err := Save(dir, 4096, nil); !errors.Is(err, fs.ErrInvalid) {
		t.Errorf("Save over a directory: %v", err)
	}
	if _, err := Load(dir, 4096, 1); !errors.Is(err, fs.ErrInvalid) {
		t.Errorf("Load of a directory: %v", err)
	}
}
