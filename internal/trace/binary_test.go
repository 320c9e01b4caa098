package trace_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/pagepool/pagepool/internal/trace"
)

func oracleRecord(id uint64, next int64) string {
	b := binary.LittleEndian.AppendUint64(make([]byte, 4), id)
	b = binary.LittleEndian.AppendUint32(b, 512)
	return string(binary.LittleEndian.AppendUint64(b, uint64(next)))
}

func TestBinaryFormatsAreRecognisedByContent(t *testing.T) {
	for input, want := range map[string]string{
		oracleRecord(1<<40, 3) + oracleRecord(0, -1) + oracleRecord(1<<40, -1): "oracle: 1099511627776 0 1099511627776",

		"\x00\x00\x01\x00\x00\x00\x00\x07\x00\x00\x01\x00": "cache2k: 256 7 256",
		"\x80\x00\x00\x01\x80\x00\x00\x01":                 "cache2k: 2147483649 2147483649",
	} {
		if got := spelled(t, strings.NewReader(input), trace.Options{}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPartOfABinaryRecordIsReported(t *testing.T) {
	wantError(t, oracleRecord(1, -1)+"12345", trace.Options{}, trace.ErrBadRecord, "oracle record 2")
	wantError(t, "\x00\x00\x00\x01\x00", trace.Options{}, trace.ErrBadRecord, "cache2k record 2")
}

var packers = map[string]func(io.Writer) (io.WriteCloser, error){
	"gzip": func(w io.Writer) (io.WriteCloser, error) { return gzip.NewWriter(w), nil },
	"zstd": func(w io.Writer) (io.WriteCloser, error) { return zstd.NewWriter(w) },
	"xz": func(w io.Writer) (io.WriteCloser, error) {
		return xz.WriterConfig{DictCap: 4096, BlockSize: 1000}.NewWriter(w)
	},
}

func pack(t *testing.T, packer, text string) []byte {
	t.Helper()
	var packed bytes.Buffer
	w, err := packers[packer](&packed)
	if err != nil {
		t.Fatal(err)
	}
	_, err = io.WriteString(w, text)
	if err = errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return packed.Bytes()
}

// randomTrace returns a page CSV without its header, and its references.
func randomTrace(n int) (string, []trace.Ref) {
	random := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	refs := make([]trace.Ref, n)
	for i := range refs {
		op := random.IntN(2)
		refs[i] = trace.Ref{Key: random.Uint64() >> random.IntN(16), Write: op == 1}
		fmt.Fprintf(&text, "%d,%c\n", refs[i].Key, "rw"[op])
	}
	return text.String(), refs
}

func TestPackedTracesAreReadAcrossBlocksAndStreams(t *testing.T) {
	text, want := randomTrace(500)
	for name := range packers {
		joined := slices.Concat(pack(t, name, text[:3333]), pack(t, name, text[3333:]))
		if _, refs := load(t, bytes.NewReader(joined), trace.Options{}); !slices.Equal(refs, want) {
			t.Errorf("%s changed the trace", name)
		}
	}
}

func TestPackedTraceThatIsCutOrDamagedIsAnError(t *testing.T) {
	for name := range packers {
		packed := pack(t, name, strings.Repeat("1\n2\n3\n4\n", 300))
		for size := 6; size < len(packed); size++ {
			wantError(t, string(packed[:size]), trace.Options{}, io.ErrUnexpectedEOF, "unpacking "+name+": the file is cut short")
		}
		packed[len(packed)-2]++
		if _, err := trace.Load(t.Context(), bytes.NewReader(packed), trace.Options{}); err == nil {
			t.Errorf("%s: damage went unnoticed", name)
		}
	}
}

func TestHugeWindowIsRefused(t *testing.T) {
	packed := pack(t, "xz", "1\n")
	header := packed[12:24]
	header[4] = 38 // a dictionary of 2 GiB
	binary.LittleEndian.PutUint32(header[8:], crc32.ChecksumIEEE(header[:8]))
	wantError(t, string(packed), trace.Options{}, trace.ErrLimit, "128 MiB")

	const gibWindow = "\x28\xb5\x2f\xfd\x00\xa0\x11\x00\x001\n"
	wantError(t, gibWindow, trace.Options{}, trace.ErrLimit, "128 MiB")
}
