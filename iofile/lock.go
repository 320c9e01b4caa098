package iofile

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"
)

// lockGrace is how long Open gives another process to let go. A killed process
// keeps its lock until the kernel has ended the requests on its ring, which is
// right, since they may still write; but its successor may be starting by then.
const lockGrace = 250 * time.Millisecond

// locked holds the Files of this process, which are known to be alive.
var locked = struct {
	sync.Mutex
	files map[*File]fs.FileInfo
}{files: make(map[*File]fs.FileInfo)}

func (f *File) lock(info fs.FileInfo) error {
	err := lock(f.fd, !f.readOnly)
	for start := time.Now(); errors.Is(err, ErrLocked) && !lockedHere(info) && time.Since(start) < lockGrace; {
		time.Sleep(lockGrace / 50)
		err = lock(f.fd, !f.readOnly)
	}
	if err == nil {
		locked.Lock()
		locked.files[f] = info
		locked.Unlock()
	}
	return err
}

func lockedHere(info fs.FileInfo) bool {
	locked.Lock()
	defer locked.Unlock()
	for _, other := range locked.files {
		if os.SameFile(info, other) {
			return true
		}
	}
	return false
}

func (f *File) unlock() error {
	defer func() {
		locked.Lock()
		delete(locked.files, f)
		locked.Unlock()
	}()
	return unlock(f.fd)
}
