// Package arena provides the memory that pages live in: one aligned anonymous
// mapping, outside the Go heap, that the system commits as it is touched.
//
// Race builds use the heap, because the detector does not see mapped memory.
package arena

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"unsafe"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/race"
)

// hugePage is the boundary that lets the system use 2 MiB pages throughout.
const hugePage = 2 << 20

// MaxSize is the largest size that New can be asked for.
const MaxSize = math.MaxInt - hugePage

// An Arena stays mapped until it is both closed and unreachable. Whoever may
// read its bytes after Close must keep it alive meanwhile.
type Arena struct {
	mem     []byte
	mapping []byte // around mem; nil if that is on the heap
}

// New reserves size bytes of address space.
func New(size int) (*Arena, error) {
	if race.Enabled || !canMap {
		if err := CheckHeap(size); err != nil {
			return nil, err
		}
		return &Arena{mem: aligned.Bytes(size)}, nil
	}
	boundary := aligned.Boundary
	if size >= hugePage {
		boundary = hugePage
	}
	mapping, err := reserve(size + boundary)
	if err != nil {
		return nil, fmt.Errorf("reserve %d bytes of address space: %w", size, err)
	}
	skip := int(-uintptr(unsafe.Pointer(&mapping[0])) & uintptr(boundary-1))
	a := &Arena{mem: mapping[skip : skip+size : skip+size], mapping: mapping}
	a.UseHugePages(true)
	return a, nil
}

// CheckHeap asks the system whether it would grant size bytes. The Go runtime
// ends the process when it is refused, so large allocations ask first.
func CheckHeap(size int) error {
	const surelyGranted = 16 << 20
	if size < surelyGranted {
		return nil
	}
	if err := probe(size); err != nil {
		return fmt.Errorf("allocate %d bytes: %w", size, err)
	}
	return nil
}

// Bytes returns the whole arena.
func (a *Arena) Bytes() []byte { return a.mem }

// Commit makes the first size bytes usable.
func (a *Arena) Commit(size int) error {
	if a.mapping == nil {
		return nil
	}
	if err := commit(a.mem[:size]); err != nil {
		return fmt.Errorf("commit %d bytes: %w", size, err)
	}
	return nil
}

// UseHugePages turns huge pages on or off where the system has them. They must
// be off while the arena has holes, or the kernel fills the holes again.
func (a *Arena) UseHugePages(on bool) {
	if a.mapping != nil {
		adviseHuge(a.mem, on)
	}
}

// Release gives the whole system pages between two offsets back. They stay
// readable and writable, with unspecified contents.
func (a *Arena) Release(from, to int) {
	page := os.Getpagesize()
	from, to = (from+page-1)/page*page, to/page*page
	if a.mapping != nil && from < to {
		release(a.mem[from:to])
	}
}

// Close gives all the memory back at once, and the addresses later. It is
// called once.
func (a *Arena) Close() {
	if a.mapping != nil {
		a.UseHugePages(false)
		release(a.mapping)
		runtime.AddCleanup(a, unmap, a.mapping)
	}
}
