// Package pagesum seals a page with a checksum in its last bytes. The sum covers
// the page's number, so a sound page in the wrong place fails too.
package pagesum

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

// Size is the length of the trailer that holds the checksum.
const Size = 8

// Seal writes the checksum of page n into its trailer.
func Seal(n uint64, page []byte) {
	binary.LittleEndian.PutUint64(page[len(page)-Size:], sum(n, page))
}

// Check reports whether page was sealed as page n, or is all zeros and so was
// never written. It only reads page.
func Check(n uint64, page []byte) bool {
	stored := binary.LittleEndian.Uint64(page[len(page)-Size:])
	return stored == 0 && IsZero(page) || stored == sum(n, page)
}

// IsZero reports whether every byte of page is zero.
func IsZero(page []byte) bool {
	// Comparing with itself shifted by one uses the vectorised bytes.Equal.
	return len(page) == 0 || page[0] == 0 && bytes.Equal(page[1:], page[:len(page)-1])
}

// sum is the XXH64 of page with n in place of its trailer.
func sum(n uint64, page []byte) uint64 {
	var number [Size]byte
	binary.LittleEndian.PutUint64(number[:], n)
	var d xxhash.Digest
	d.Reset()
	_, _ = d.Write(page[:len(page)-Size]) // a Digest never fails
	_, _ = d.Write(number[:])
	return d.Sum64()
}
