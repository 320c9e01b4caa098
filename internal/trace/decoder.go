package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"unicode"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"

	"github.com/pagepool/pagepool/internal/policy"
)

// sampleBytes is how much of a trace decides between text and binary.
const sampleBytes = 64 << 10

// A decoder turns records into requests on a tape.
type decoder struct {
	Options
	tape *Tape

	names   bool              // pages have names instead of numbers
	volumes map[volume]uint64 // numbered in order of appearance, like a pool's files
	fields  [][]byte          // reused from line to line

	requests, emptyRequests int64
}

type volume struct{ host, disk uint64 }

func (d *decoder) decode(in *bufio.Reader) error {
	sample, err := in.Peek(sampleBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if d.Format == "" {
		if d.Format, err = detectBinary(sample, d.Name); err != nil {
			return err
		}
	}
	if d.Format == Oracle || d.Format == Cache2k {
		return d.decodeBinary(in)
	}
	return d.decodeText(newLineReader(asUTF8(in, sample)))
}

func (d *decoder) finish() error {
	if d.tape.Refs == 0 {
		return ErrEmpty
	}
	if d.emptyRequests > 0 {
		d.notef("requests of size 0, which refer to no page: %d", d.emptyRequests)
	}
	d.tape.Format = d.Format
	return d.tape.finish()
}

func (d *decoder) notef(format string, args ...any) {
	d.tape.Notes = append(d.tape.Notes, fmt.Sprintf(format, args...))
}

func badf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrBadRecord, fmt.Sprintf(format, args...))
}

// emit adds a request for count pages of a file, from first on.
func (d *decoder) emit(file, first, count uint64, write bool) error {
	switch {
	case count > MaxRequestPages:
		return fmt.Errorf("a request for %d pages is %w of %d", count, ErrLimit, MaxRequestPages)
	case first > math.MaxUint64-(count-1):
		return badf("the request ends past the last page number")
	case int64(count) > d.MaxRefs-d.tape.Refs:
		return TooLong(d.MaxRefs, d.LimitReason)
	}
	key := policy.Key(file, first)
	if d.Labels && file != 0 {
		for i := range count {
			d.tape.labels[key+i] = fmt.Sprintf("%d:%d", file, first+i)
		}
	}
	if d.requests++; d.requests%(1<<14) == 0 && d.Progress != nil {
		d.Progress(d.tape.Refs)
	}
	return d.tape.add(key, count, write)
}

// TooLong is the error for a trace of more than limit references. The reason,
// if any, continues the sentence.
func TooLong(limit int64, reason string) error {
	if reason != "" {
		reason = " " + reason
	}
	return fmt.Errorf("the trace is %w of %d references%s", ErrLimit, limit, reason)
}

// emitBytes adds a request for every page that size bytes overlap. They start
// at position, which counts in units of unit bytes.
func (d *decoder) emitBytes(file, position, unit, size uint64, write bool) error {
	if size == 0 {
		d.emptyRequests++
		return nil
	}
	if position > (math.MaxUint64-(size-1))/unit {
		return badf("the request ends past the last byte offset")
	}
	offset, pageSize := position*unit, uint64(d.PageSize)
	first, last := offset/pageSize, (offset+size-1)/pageSize
	return d.emit(file, first, last-first+1, write)
}

// page reads a field that names a page.
func (d *decoder) page(field []byte) (uint64, error) {
	if !d.names {
		return whole("page", field)
	}
	if len(field) > maxNameBytes {
		return 0, fmt.Errorf("the name %s is %w of %d bytes", quote(field), ErrLimit, maxNameBytes)
	}
	if !isName(field) {
		return 0, badf("%s is not a page name, which has letters, digits and _ with - . : / between them", quote(field))
	}
	key := hashName(field)
	if d.Labels && d.tape.labels[key] == "" {
		d.tape.labels[key] = string(field)
	}
	return key, nil
}

// hashName stands in for a table of names, which would grow with the trace.
func hashName(name []byte) uint64 {
	return xxhash.Sum64(bytes.ToLower(name))
}

func isName(field []byte) bool {
	for i, r := range string(field) {
		inside := i > 0 && i+utf8.RuneLen(r) < len(field)
		switch {
		case unicode.IsLetter(r), unicode.IsDigit(r), unicode.IsMark(r), r == '_':
		case inside && (r == '-' || r == '.' || r == ':' || r == '/'):
		default:
			return false
		}
	}
	return len(field) > 0
}

// file numbers a host's disk.
func (d *decoder) file(host []byte, disk uint64) (uint64, error) {
	v := volume{hashName(host), disk}
	file, ok := d.volumes[v]
	if !ok {
		if len(d.volumes) == maxVolumes {
			return 0, fmt.Errorf("the trace is %w of %d disks", ErrLimit, maxVolumes)
		}
		if d.volumes == nil {
			d.volumes = map[volume]uint64{}
		}
		file = uint64(len(d.volumes))
		d.volumes[v] = file
	}
	return file, nil
}
