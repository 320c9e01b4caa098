package trace

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/ulikunitz/xz/lzma"
)

// An xzGuard passes an xz file through while following its framing, because the
// library allocates whatever dictionary a block asks for, up to 4 GiB, and takes
// a file that is cut between blocks for a whole one. Everything else is left
// for the library to check.
type xzGuard struct {
	in     *bufio.Reader
	left   int                 // bytes of the current part still to pass
	next   func() (int, error) // measures the following part and sets next
	offset int                 // in the file; only its remainder by 4 matters

	checkBytes int // after each block of this stream
	numbers    int // in this stream's index: a count, and two for each block
}

func newXZGuard(in *bufio.Reader) *xzGuard {
	g := &xzGuard{in: in}
	g.next = g.stream
	return g
}

func (g *xzGuard) Read(p []byte) (n int, err error) {
	if g.left == 0 {
		if g.left, err = g.next(); err != nil {
			return 0, err
		}
	}
	n, err = g.in.Read(p[:min(len(p), g.left)])
	g.left -= n
	g.offset += n
	return n, unexpected(err)
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// padded rounds a part of n bytes up so that it ends on a multiple of 4.
func (g *xzGuard) padded(n int) int { return n + -(g.offset+n)&3 }

func (g *xzGuard) stream() (int, error) {
	b, err := g.in.Peek(12)
	switch {
	case len(b) >= 4 && b[0] == 0:
		return 4, nil // padding between streams
	case len(b) == 0:
		return 0, err // the one place where the file may end
	case err != nil:
		return 0, unexpected(err)
	}
	g.checkBytes = 0
	if kind := int(b[7] & 0xf); kind > 0 {
		g.checkBytes = 4 << ((kind - 1) / 3)
	}
	g.numbers, g.next = 1, g.block
	return 12, nil
}

func (g *xzGuard) block() (int, error) {
	b, err := g.in.Peek(1)
	if err != nil {
		return 0, unexpected(err)
	}
	if b[0] == 0 {
		g.next = g.index
		return 1, nil
	}
	size := (int(b[0]) + 1) * 4
	if b, err = g.in.Peek(size); err != nil {
		return 0, unexpected(err)
	}
	filter := b[2:]
	for _, hasSize := range []byte{0x40, 0x80} {
		if _, n := binary.Uvarint(filter); b[1]&hasSize != 0 {
			filter = filter[max(n, 0):]
		}
	}
	if len(filter) < 3 || filter[0] != 0x21 {
		return 0, errors.New("a block has a filter other than LZMA2")
	}
	if dict, err := lzma.DecodeDictCap(filter[2]); err != nil || dict > maxWindowBytes {
		return 0, errWindow
	}
	g.numbers += 2
	g.next = g.chunk
	return size, nil
}

func (g *xzGuard) chunk() (int, error) {
	b, err := g.in.Peek(5) // an index follows even the shortest chunk
	switch {
	case err != nil:
		return 0, unexpected(err)
	case b[0] == 0: // the end of the block
		g.next = g.block
		return g.padded(1) + g.checkBytes, nil
	case b[0] < 0x80: // stored
		return 3 + int(binary.BigEndian.Uint16(b[1:])) + 1, nil
	case b[0] < 0xc0:
		return 5 + int(binary.BigEndian.Uint16(b[3:])) + 1, nil
	default: // with a byte of properties
		return 6 + int(binary.BigEndian.Uint16(b[3:])) + 1, nil
	}
}

func (g *xzGuard) index() (int, error) {
	if g.numbers == 0 {
		g.next = g.stream
		return g.padded(0) + 4 + 12, nil // a checksum and the footer
	}
	b, err := g.in.Peek(1)
	if err != nil {
		return 0, unexpected(err)
	}
	if b[0] < 0x80 { // the last byte of a number
		g.numbers--
	}
	return 1, nil
}
