package iofile

import (
	"errors"

	"golang.org/x/sys/unix"
)

// lock uses fcntl, for want of flock, so it keeps out only other processes.
func lock(fd uintptr, exclusive bool) error {
	l := unix.Flock_t{Type: unix.F_RDLCK}
	if exclusive {
		l.Type = unix.F_WRLCK
	}
	err := unix.FcntlFlock(fd, unix.F_SETLK, &l)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return ErrLocked
	}
	return err
}

func unlock(fd uintptr) error {
	return unix.FcntlFlock(fd, unix.F_SETLK, &unix.Flock_t{Type: unix.F_UNLCK})
}
