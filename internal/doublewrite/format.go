package doublewrite

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"
)

const (
	magic   = "PGPLDBLW"
	version = 1

	sectorSize  = 512
	maxPageSize = 1 << 20
	sumSize     = 8

	// The fields of a record's descriptor.
	atSum    = 0
	atSalt   = 8
	atOffset = 16
	atCount  = 24
	atPages  = 32
)

var le = binary.LittleEndian

// MaxBatch returns the most pages that one Write accepts.
func MaxBatch(pageSize int) int { return max((1<<20)/pageSize, 16) }

func validPageSize(n int) bool { return n >= sectorSize && n <= maxPageSize && n&(n-1) == 0 }

// A header names an epoch. Only records with its salt are valid, so changing the
// salt empties the log in one atomic write. The salt is random so that neither
// an old record nor the contents of a page can pass for a current record.
type header struct {
	pageSize int
	salt     uint64
}

// encode fills the first sector of b.
func (h header) encode(b []byte) {
	clear(b)
	copy(b, magic)
	le.PutUint32(b[8:], version)
	le.PutUint32(b[12:], uint32(h.pageSize))
	le.PutUint64(b[16:], h.salt)
	le.PutUint64(b[sectorSize-sumSize:], xxhash.Sum64(b[:sectorSize-sumSize]))
}

func decodeHeader(b []byte) (header, error) {
	if string(b[:len(magic)]) != magic {
		return header{}, fmt.Errorf("%w: wrong magic number, so it may be some other file", ErrDamaged)
	}
	if le.Uint64(b[sectorSize-sumSize:]) != xxhash.Sum64(b[:sectorSize-sumSize]) {
		return header{}, fmt.Errorf("%w: wrong header checksum", ErrDamaged)
	}
	if v := le.Uint32(b[8:]); v != version {
		return header{}, fmt.Errorf("doublewrite file of version %d, not %d: %w", v, version, errors.ErrUnsupported)
	}
	h := header{pageSize: int(le.Uint32(b[12:])), salt: le.Uint64(b[16:])}
	if !validPageSize(h.pageSize) {
		return header{}, fmt.Errorf("%w: invalid page size %d", ErrDamaged, le.Uint32(b[12:]))
	}
	return h, nil
}

// start is the offset of the first record.
func (h header) start() int64 { return int64(h.pageSize) }

// addressable reports whether page n ends at an offset that a store can take.
func (h header) addressable(n uint64) bool { return n < math.MaxInt64/uint64(h.pageSize) }

// descriptorSize is the length of what precedes a record's images: whole pages.
func (h header) descriptorSize(count int) int {
	return (atPages + 8*count + h.pageSize - 1) &^ (h.pageSize - 1)
}

// describe fills desc for a record at off.
func (h header) describe(desc []byte, off int64, pages []uint64, images []byte) {
	clear(desc)
	le.PutUint64(desc[atSalt:], h.salt)
	le.PutUint64(desc[atOffset:], uint64(off))
	le.PutUint64(desc[atCount:], uint64(len(pages)))
	for i, n := range pages {
		le.PutUint64(desc[atPages+8*i:], n)
	}
	le.PutUint64(desc[atSum:], recordSum(desc, images))
}

// begins reports whether b, read at off, starts a record of this epoch, whole
// or not.
func (h header) begins(b []byte, off int64) bool {
	return le.Uint64(b[atSalt:]) == h.salt && le.Uint64(b[atOffset:]) == uint64(off)
}

func recordSum(desc, images []byte) uint64 {
	var d xxhash.Digest
	d.Reset()
	_, _ = d.Write(desc[atSalt:]) // a Digest never fails
	_, _ = d.Write(images)
	return d.Sum64()
}
