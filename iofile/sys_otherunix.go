//go:build unix && !linux && !darwin

package iofile

import (
	"errors"
	"os"
	"runtime"
)

// vectored is false, so several buffers are copied into one.
const vectored = false

var errNoDirect = errors.New("not implemented on " + runtime.GOOS)

func directAlignment(*os.File) (alignment, error) { return safeAlignment, nil }

func (*File) bypassCache() error { return errNoDirect }

func (f *File) syncData() error { return f.os.Sync() }

func (f *File) attemptVector(t *transfer, head []byte, _ [][]byte) (int, error) {
	return f.attemptOne(t, head)
}
