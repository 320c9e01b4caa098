// Package warmlist stores the numbers of a file's resident pages, so that the
// next process can load them again. docs/formats.md gives the layout.
package warmlist

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/cespare/xxhash/v2"
)

const (
	magic      = "PGPLWARM"
	version    = 1
	headerSize = 24
	sumSize    = 8
	bufferSize = 4096
)

var (
	// ErrDamaged means that the input is not a whole, sound warm list.
	ErrDamaged = errors.New("damaged warm list")
	// ErrPageSize means that the list was saved for pages of another size.
	ErrPageSize = errors.New("warm list has another page size")
)

var le = binary.LittleEndian

// Write encodes pages, which must be strictly ascending, to w.
func Write(w io.Writer, pageSize int, pages []uint64) error {
	if pageSize <= 0 || uint64(pageSize) > math.MaxUint32 {
		return fmt.Errorf("write warm list: invalid page size %d", pageSize)
	}
	b := append(make([]byte, 0, headerSize+2*len(pages)+sumSize), magic...)
	b = le.AppendUint32(b, version)
	b = le.AppendUint32(b, uint32(pageSize))
	b = le.AppendUint64(b, uint64(len(pages)))
	var last uint64
	for i, n := range pages {
		if i > 0 && n <= last {
			return fmt.Errorf("write warm list: page %d follows page %d", n, last)
		}
		b = binary.AppendUvarint(b, n-last)
		last = n
	}
	if _, err := w.Write(le.AppendUint64(b, xxhash.Sum64(b))); err != nil {
		return fmt.Errorf("write warm list: %w", err)
	}
	return nil
}

// Read checks the whole list in r and returns its first pages, at most limit of
// them, in ascending order. Its memory grows only with the pages it returns.
// A list from a later release gives errors.ErrUnsupported.
func Read(r io.Reader, pageSize, limit int) ([]uint64, error) {
	d := decoder{r: bufio.NewReaderSize(r, bufferSize), sum: xxhash.New()}
	count, err := d.header(pageSize)
	if err != nil {
		return nil, err
	}
	var pages []uint64
	var last uint64
	for i := range count {
		b, err := d.peek(binary.MaxVarintLen64, 1)
		if err != nil {
			return nil, err
		}
		gap, size := binary.Uvarint(b)
		if size <= 0 || gap == 0 && i > 0 || last+gap < last {
			return nil, fmt.Errorf("%w: entry %d is invalid", ErrDamaged, i)
		}
		d.consume(b[:size])
		if last += gap; len(pages) < limit {
			pages = append(pages, last)
		}
	}
	b, err := d.peek(sumSize+1, sumSize)
	switch {
	case err != nil:
		return nil, err
	case le.Uint64(b) != d.sum.Sum64():
		return nil, fmt.Errorf("%w: wrong checksum", ErrDamaged)
	case len(b) > sumSize:
		return nil, fmt.Errorf("%w: bytes follow the checksum", ErrDamaged)
	}
	return pages, nil
}

// A decoder hashes what it consumes.
type decoder struct {
	r   *bufio.Reader
	sum *xxhash.Digest
}

// header consumes the header and returns the number of entries.
func (d *decoder) header(pageSize int) (uint64, error) {
	b, err := d.peek(headerSize, headerSize)
	if err != nil {
		return 0, err
	}
	if string(b[:len(magic)]) != magic {
		return 0, fmt.Errorf("%w: wrong magic number", ErrDamaged)
	}
	if v := le.Uint32(b[8:]); v != version {
		return 0, fmt.Errorf("warm list of version %d, not %d: %w", v, version, errors.ErrUnsupported)
	}
	if size := le.Uint32(b[12:]); int64(size) != int64(pageSize) {
		return 0, fmt.Errorf("%w: %d, not %d", ErrPageSize, size, pageSize)
	}
	count := le.Uint64(b[16:])
	d.consume(b)
	return count, nil
}

// peek returns the next want bytes or, at the end of the input, at least need.
func (d *decoder) peek(want, need int) ([]byte, error) {
	b, err := d.r.Peek(want)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("read warm list: %w", err)
	}
	if len(b) < need {
		return nil, fmt.Errorf("%w: it ends early", ErrDamaged)
	}
	return b, nil
}

// consume moves past b, a prefix of what peek returned. Neither call can fail.
func (d *decoder) consume(b []byte) {
	_, _ = d.sum.Write(b)
	_, _ = d.r.Discard(len(b))
}
