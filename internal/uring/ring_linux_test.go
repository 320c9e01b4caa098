package uring

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestLayoutsHaveTheKernelsSizes(t *testing.T) {
	got := [...]uintptr{unsafe.Sizeof(params{}), unsafe.Sizeof(sqe{}), unsafe.Sizeof(cqe{})}
	if want := [...]uintptr{120, 64, 16}; got != want {
		t.Errorf("sizes are %v, want %v", got, want)
	}
}

func TestWaitIsNotFailedBySignals(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	r, err := New(1)
	if err != nil {
		t.Skip(err)
	}
	thread := unix.Gettid()
	var signalled atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for range 20000 {
			if err := unix.Tgkill(os.Getpid(), thread, unix.SIGURG); err != nil {
				t.Error(err)
				break
			}
		}
		signalled.Store(true)
		r.Wake()
	})
	for err == nil && !signalled.Load() {
		err = r.Wait()
	}
	wg.Wait()
	if err != nil {
		t.Error(err)
	}
	if err := r.Close(); err != nil {
		t.Error(err)
	}
}
