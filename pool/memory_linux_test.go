//go:build !race

package pool_test

import (
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

func TestShrinkingAndClosingReturnMemory(t *testing.T) {
	const frames = 1024
	size := os.Getpagesize()
	o := quiet(frames)
	o.PageSize = size
	r := rig{t: t, p: newPool(t, o)}.attach(teststore.Sized(int64(frames*size)), pool.FileOptions{})
	g := r.hold(0)
	first := uintptr(unsafe.Pointer(&g.Data()[0]))
	g.Release()
	for _, n := range span(0, frames) {
		r.get(n)
	}
	inMemory := func() (pages int) {
		present := make([]byte, frames)
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, first, uintptr(frames*size), uintptr(unsafe.Pointer(&present[0])))
		equal(t, "mincore", errno, 0)
		for _, b := range present {
			pages += int(b & 1)
		}
		return pages
	}
	equal(t, "pages when full", inMemory(), frames)
	ok(t, r.p.Resize(t.Context(), 100))
	equal(t, "pages after shrinking", inMemory(), 100)
	ok(t, r.p.Close())
	equal(t, "pages after closing", inMemory(), 0)
}
