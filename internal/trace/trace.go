// Package trace reads page reference traces in the formats of docs/replay.md.
//
// [Load] checks a whole trace once and keeps it in a compact form, so that a
// trace from a pipe can be played many times, and a bad record or a broken
// limit is reported before any simulation starts.
package trace

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// A Ref is one reference to a page. A page that the trace names by a single
// number has that number as its key.
type Ref struct {
	Key   uint64
	Write bool
}

// A Format is a way to write down a trace. The zero Format is detected.
type Format string

// The formats.
const (
	Plain        Format = "plain"
	Names        Format = "names"
	LIS          Format = "lis"
	CSV          Format = "csv"
	MSR          Format = "msr"
	SPC          Format = "spc"
	CloudPhysics Format = "cloudphysics"
	Oracle       Format = "oracle"
	Cache2k      Format = "cache2k"
)

// FormatNames lists the formats for messages.
const FormatNames = "plain, names, lis, csv, msr, spc, cloudphysics, oracle, cache2k"

// ParseFormat knows the names of the formats and the other names by which they
// are known, in any letter case. "auto" gives the zero Format.
func ParseFormat(name string) (Format, error) {
	lower := strings.ToLower(name)
	aliases := map[string]Format{"auto": "", "lirs": Plain, "arc": LIS, "umass": SPC, "oraclegeneral": Oracle}
	if f, ok := aliases[lower]; ok {
		return f, nil
	}
	if !slices.Contains(strings.Split(FormatNames, ", "), lower) {
		return "", fmt.Errorf("unknown format %q: choose from %s", name, FormatNames)
	}
	return Format(lower), nil
}

// Limits on input.
const (
	MaxLineBytes    = 1 << 20
	MaxRequestPages = 1 << 20
	MaxRefs         = 1 << 32
	maxNameBytes    = 255
	maxVolumes      = 1 << 16
	maxWindowBytes  = 128 << 20 // of a zstd window or an xz dictionary
)

// Errors of Load match one of these, unless reading or decompressing failed.
var (
	ErrBadRecord = errors.New("bad record")
	ErrLimit     = errors.New("over the limit")
	ErrAmbiguous = errors.New("cannot tell the format")
	ErrEmpty     = errors.New("the trace has no references")
)

// Options say how to read a trace. The zero value is good.
type Options struct {
	Format   Format
	Name     string // the file's name, which settles what the content leaves open
	PageSize int    // for formats that count in bytes; 0 means 4096
	Labels   bool   // remember how pages were spelled; costs memory for each

	// MaxRefs lowers the limit on the trace's length, and LimitReason says why.
	MaxRefs     int64
	LimitReason string

	// Progress, if set, is told from time to time how many references were read.
	Progress func(refs int64)
}

// Load reads a trace, which may be compressed, to its end. The caller closes
// the Tape.
func Load(ctx context.Context, src io.Reader, o Options) (*Tape, error) {
	o.PageSize = cmp.Or(o.PageSize, 4096)
	o.MaxRefs = cmp.Or(o.MaxRefs, MaxRefs)
	plain, err := decompress(bufio.NewReaderSize(&endOnce{from: src}, sampleBytes))
	if err != nil {
		return nil, err
	}
	d := &decoder{Options: o, tape: &Tape{}}
	if o.Labels {
		d.tape.labels = map[uint64]string{}
	}
	err = errors.Join(d.decode(bufio.NewReaderSize(cancelReader{ctx, plain}, sampleBytes)), plain.Close())
	if err == nil {
		err = d.finish()
	}
	if err != nil {
		return nil, errors.Join(err, d.tape.Close())
	}
	return d.tape, nil
}

// LoadFile loads the trace in the file at path.
func LoadFile(ctx context.Context, path string, o Options) (*Tape, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // only read
	o.Name = path
	return Load(ctx, f, o)
}

// endOnce does not read past the end again, which a terminal would wait for.
type endOnce struct {
	from io.Reader
	err  error
}

func (r *endOnce) Read(p []byte) (n int, err error) {
	if r.err == nil {
		n, r.err = r.from.Read(p)
	}
	return n, r.err
}

// cancelReader sits after decompression, where a small file can be endless.
type cancelReader struct {
	ctx context.Context
	io.Reader
}

func (r cancelReader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}
