package iofile

import (
	"errors"
	"math/bits"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// vectored says that attempt can move several buffers in one call.
const vectored = true

func directAlignment(f *os.File) (alignment, error) {
	var st unix.Statx_t
	err := unix.Statx(int(f.Fd()), "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &st)
	if err != nil || st.Mask&unix.STATX_DIOALIGN == 0 {
		// Kernels before 6.1 and some file systems do not tell. If they have no
		// direct I/O at all, bypassCache finds out.
		return safeAlignment, nil
	}
	if st.Dio_offset_align == 0 {
		return alignment{}, errors.New("the file system does not offer it for this file")
	}
	return alignment{offset: int(st.Dio_offset_align), memory: max(int(st.Dio_mem_align), 1)}, nil
}

func (f *File) bypassCache() error {
	flags, err := unix.FcntlInt(f.os.Fd(), unix.F_GETFL, 0)
	if err == nil {
		_, err = unix.FcntlInt(f.os.Fd(), unix.F_SETFL, flags|unix.O_DIRECT)
	}
	return os.NewSyscallError("set O_DIRECT", err)
}

func (f *File) syncData() error {
	return f.wrap("sync", uninterrupted(func() error { return unix.Fdatasync(int(f.fd)) }))
}

// appendVectors describes head and as much of tail as one call takes. Buffers
// that touch in memory share a vector.
func appendVectors(vecs []unix.Iovec, head []byte, tail [][]byte) []unix.Iovec {
	base, size, total := &head[0], len(head), len(head)
	for _, b := range tail {
		if len(b) == 0 {
			continue
		}
		if len(b) > maxAttempt-total {
			break
		}
		if address(base)+uintptr(size) != address(&b[0]) {
			if len(vecs) == maxVectors-1 {
				break
			}
			vecs = append(vecs, vector(base, size))
			base, size = &b[0], 0
		}
		size += len(b)
		total += len(b)
	}
	return append(vecs, vector(base, size))
}

func vector(base *byte, size int) unix.Iovec {
	v := unix.Iovec{Base: base}
	v.SetLen(size)
	return v
}

var vectorArrays = sync.Pool{New: func() any { return new([maxVectors]unix.Iovec) }}

// attemptVector calls the kernel itself, because unix.Preadv allocates and
// cannot merge buffers.
func (f *File) attemptVector(t *transfer, head []byte, tail [][]byte) (int, error) {
	array := vectorArrays.Get().(*[maxVectors]unix.Iovec)
	vecs := appendVectors(array[:0], head, tail)
	trap := uintptr(unix.SYS_PREADV)
	if t.write {
		trap = unix.SYS_PWRITEV
	}
	// The offset goes in two words, of which a 64-bit kernel needs only the first.
	off := uint64(t.position())
	n, _, errno := unix.Syscall6(trap, f.fd, uintptr(unsafe.Pointer(array)), uintptr(len(vecs)),
		uintptr(off), uintptr(off>>(bits.UintSize-1)>>1), 0)
	clear(vecs)
	vectorArrays.Put(array)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
