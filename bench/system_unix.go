//go:build unix

package main

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// processTime is the processor time that the process has used, in the kernel too.
func processTime() time.Duration {
	var u unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &u) // fails only on bad arguments
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

func mapFile(f *os.File, size int) (mem []byte, unmap func() error, err error) {
	mem, err = unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ, unix.MAP_SHARED)
	return mem, func() error { return unix.Munmap(mem) }, err
}
