//go:build unix

package iofile

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// openNoWait keeps the open of a FIFO or a device from hanging.
const openNoWait = unix.O_NONBLOCK

// setBlocking undoes openNoWait, under which an io_uring would answer EAGAIN
// where it should wait.
func setBlocking(fd uintptr) error { return unix.SetNonblock(int(fd), false) }

func syncDir(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	err = d.Sync()
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil // this file system has no such operation
	}
	return errors.Join(err, d.Close())
}

// uninterrupted repeats call until a signal does not interrupt it.
func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// attempt makes one system call for as much of t as it can take.
func (f *File) attempt(t *transfer) (n int, err error) {
	head, tail := t.next()
	err = uninterrupted(func() (err error) {
		if len(tail) > 0 {
			n, err = f.attemptVector(t, head, tail)
		} else {
			n, err = f.attemptOne(t, head)
		}
		return err
	})
	return n, err
}

func (f *File) attemptOne(t *transfer, p []byte) (int, error) {
	if t.write {
		return unix.Pwrite(int(f.fd), p, t.position())
	}
	return unix.Pread(int(f.fd), p, t.position())
}
