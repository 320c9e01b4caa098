//go:build unix && !aix

package iofile

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// lock uses flock, whose locks belong to the open file and not to the process.
// So two opens in one process conflict, and fcntl locks are left to the engine.
func lock(fd uintptr, exclusive bool) error {
	how := unix.LOCK_SH
	if exclusive {
		how = unix.LOCK_EX
	}
	err := flock(fd, how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return err
}

func unlock(fd uintptr) error { return flock(fd, unix.LOCK_UN) }

func flock(fd uintptr, how int) error {
	return os.NewSyscallError("flock", uninterrupted(func() error { return unix.Flock(int(fd), how) }))
}
