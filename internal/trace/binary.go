package trace

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strings"
)

const (
	oracleBytes  = 24 // u32 time, u64 id, u32 size, i64 next use; little-endian
	cache2kBytes = 4  // u32 id; big-endian
)

func (d *decoder) decodeBinary(in *bufio.Reader) error {
	size, id := cache2kBytes, func(b []byte) uint64 { return uint64(binary.BigEndian.Uint32(b)) }
	if d.Format == Oracle {
		size, id = oracleBytes, func(b []byte) uint64 { return binary.LittleEndian.Uint64(b[4:]) }
	}
	for {
		chunk, readErr := in.Peek(sampleBytes - sampleBytes%size)
		if readErr != nil && readErr != io.EOF {
			return readErr
		}
		for rest := chunk; len(rest) > 0; rest = rest[size:] {
			var err error
			if len(rest) < size {
				err = badf("the file ends after %d of its %d bytes", len(rest), size)
			} else {
				err = d.emit(0, id(rest), 1, false)
			}
			if err != nil {
				return fmt.Errorf("%s record %d: %w", d.Format, d.tape.Refs+1, err)
			}
		}
		if _, err := in.Discard(len(chunk)); err != nil || readErr != nil {
			return err
		}
	}
}

// detectBinary returns the format of a binary trace, and the zero Format for
// text. The binary formats have no magic number, so it takes a telling name or
// content that other binary files are unlikely to have.
func detectBinary(sample []byte, name string) (Format, error) {
	name = strings.ToLower(filepath.Base(name))
	switch {
	case looksLikeOracle(sample):
		return Oracle, nil
	case looksLikeText(sample):
		return "", nil
	case strings.Contains(name, ".oraclegeneral"):
		return Oracle, nil
	case strings.HasPrefix(name, "orm-"), looksLikeCache2k(sample):
		return Cache2k, nil
	}
	return "", fmt.Errorf("%w of this binary file: if it is a trace, pass -format oracle or -format cache2k", ErrAmbiguous)
}

// looksLikeOracle holds if every next use is "never" or a position that lies ahead.
func looksLikeOracle(sample []byte) bool {
	records := len(sample) / oracleBytes
	for i := range records {
		next := int64(binary.LittleEndian.Uint64(sample[i*oracleBytes+16:]))
		if next != -1 && next != math.MaxInt64 && (next <= int64(i) || next >= 1<<40) {
			return false
		}
	}
	return records > 0
}

// looksLikeCache2k holds if the words are small numbers, or if many of them
// recur at both even and odd positions, as the halves of wider fields do not.
func looksLikeCache2k(sample []byte) bool {
	words := len(sample) / cache2kBytes
	word := func(i int) uint32 { return binary.BigEndian.Uint32(sample[i*cache2kBytes:]) }
	parities := map[uint32]uint8{}
	for i := range words {
		parities[word(i)] |= 1 << (i % 2)
	}
	var small, zero, recurring int
	for i := range words {
		w := word(i)
		if w < 1<<24 {
			small++
		}
		if w == 0 {
			zero++
		} else if parities[w] == 3 {
			recurring++
		}
	}
	return zero*2 < words && (small == words || recurring*2 >= words)
}
