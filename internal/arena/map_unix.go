//go:build linux || darwin || freebsd || netbsd || openbsd || dragonfly

package arena

import "golang.org/x/sys/unix"

const canMap = true

func mapAnonymous(size, flags int) ([]byte, error) {
	return unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|flags)
}

func reserve(size int) ([]byte, error) { return mapAnonymous(size, mapNoReserve) }

func commit([]byte) error { return nil }

func probe(size int) error {
	b, err := mapAnonymous(size, 0)
	if err == nil {
		unmap(b)
	}
	return err
}

// unmap can fail only for a range that is not a mapping.
func unmap(b []byte) { _ = unix.Munmap(b) }

// release is advice: where it is refused, as for locked memory, the pages stay.
func release(b []byte) { _ = unix.Madvise(b, adviseRelease) }
