package aligned

import (
	"bytes"
	"sync"
	"testing"
	"unsafe"
)

// Only a 32-bit run can fail this.
func TestAtomicsAreAlignedAfterNarrowFields(t *testing.T) {
	s := new(struct {
		_ uint32
		u Uint64
		_ uint32
		i Int64
	})
	if u, i := unsafe.Offsetof(s.u), unsafe.Offsetof(s.i); u != 8 || i != 24 || unsafe.Sizeof(*s) != 32 {
		t.Fatalf("offsets %d and %d in %d bytes", u, i, unsafe.Sizeof(*s))
	}
	if s.u.Add(1<<40) != 1<<40 || s.i.Sub(1<<40) != -1<<40 {
		t.Error("wrong sum")
	}
}

func TestRaiseKeepsTheHighest(t *testing.T) {
	const workers, steps = 4, 10000
	var u Uint64
	var wg sync.WaitGroup
	for w := range uint64(workers) {
		wg.Go(func() {
			for v := w; v < workers*steps; v += workers {
				if u.Raise(v); u.Load() < v {
					t.Errorf("the value fell below %d", v)
					return
				}
			}
		})
	}
	wg.Wait()
	if u.Raise(1); u.Load() != workers*steps-1 {
		t.Errorf("got %d", u.Load())
	}
}

func TestBytesAreAlignedZerosWithNoSpareCapacity(t *testing.T) {
	for _, n := range []int{0, 1, 512, 4095, 4096, 5000, 1 << 20} {
		b := Bytes(n)
		if cap(b) != n || !bytes.Equal(b, make([]byte, n)) || n > 0 && uintptr(unsafe.Pointer(&b[0]))%Boundary != 0 {
			t.Errorf("Bytes(%d) has length %d and capacity %d at %p", n, len(b), cap(b), b)
		}
	}
}
