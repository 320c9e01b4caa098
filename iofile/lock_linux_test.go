package iofile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

func TestOpenGivesAnotherProcessAMomentToLetGo(t *testing.T) {
	for holdsFor, want := range map[time.Duration]error{lockGrace / 2: nil, 2 * lockGrace: ErrLocked} {
		synctest.Test(t, func(t *testing.T) {
			other, err := os.Create(filepath.Join(t.TempDir(), "db"))
			if err != nil || lock(other.Fd(), true) != nil {
				t.Fatal("cannot lock a new file", err)
			}
			closed := make(chan error)
			time.AfterFunc(holdsFor, func() { closed <- other.Close() })
			f, err := Open(other.Name(), OpenOptions{})
			if !errors.Is(err, want) {
				t.Errorf("with the lock held for %v: got %v, want %v", holdsFor, err, want)
			}
			if err == nil {
				err = f.Close()
			}
			if err := errors.Join(err, <-closed); !errors.Is(err, want) {
				t.Error(err)
			}
		})
	}
}
