package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

// decompress undoes the compression that the first bytes of in announce.
func decompress(in *bufio.Reader) (io.ReadCloser, error) {
	magic, err := in.Peek(10)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	has := func(at int, s string) bool { return len(magic) >= at && bytes.HasPrefix(magic[at:], []byte(s)) }
	d := decompressor{release: func() {}}
	switch {
	case has(0, "\x1f\x8b\x08"):
		d.name = "gzip"
		d.from, err = gzip.NewReader(in)
	case has(0, "\x28\xb5\x2f\xfd"), has(1, "\x2a\x4d\x18") && magic[0]&0xf0 == 0x50: // a frame, or a skippable one
		var z *zstd.Decoder
		z, err = zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxWindowBytes))
		d.name, d.from, d.release = "zstd", z, z.Close
	case has(0, "\xfd7zXZ\x00"):
		d.name = "xz"
		// The dictionary grows from this capacity to what the file asks for.
		d.from, err = xz.ReaderConfig{DictCap: 4096}.NewReader(newXZGuard(in))
	case has(0, "PK\x03\x04"), has(0, "BZh") && has(4, "1AY&SY"), has(0, "\x04\x22\x4d\x18"):
		return nil, errors.New("zip, bzip2 and lz4 are not read: unpack the trace first, or use gzip, zstd or xz")
	default:
		return io.NopCloser(in), nil
	}
	if err != nil {
		return nil, d.explain(err)
	}
	return d, nil
}

// A decompressor names the compression in its errors.
type decompressor struct {
	name    string
	from    io.Reader
	release func()
}

func (d decompressor) Read(p []byte) (int, error) {
	n, err := d.from.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.explain(err)
	}
	return n, err
}

func (d decompressor) Close() error {
	d.release()
	return nil
}

var errWindow = fmt.Errorf("the window is %w of %d MiB: unpack the trace first", ErrLimit, maxWindowBytes>>20)

func (d decompressor) explain(err error) error {
	switch {
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		err = errWindow
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		err = fmt.Errorf("the file is cut short: %w", io.ErrUnexpectedEOF)
	}
	return fmt.Errorf("unpacking %s: %w", d.name, err)
}
