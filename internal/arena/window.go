package arena

import "unsafe"

// A Window shows the first bytes of each page of an arena, in fewer instructions
// than slicing takes.
type Window struct {
	base   unsafe.Pointer
	stride uintptr
	pages  uint32
	size   uint32
}

// maxWindow is the largest size of a Window.
const maxWindow = 1 << 20

// Window returns a window on size bytes of each page of pageSize.
func (a *Arena) Window(pageSize, size int) Window {
	if size > min(pageSize, maxWindow) {
		panic("arena: a window is larger than its pages")
	}
	return Window{unsafe.Pointer(&a.mem[0]), uintptr(pageSize), uint32(len(a.mem) / pageSize), uint32(size)}
}

// At returns the bytes of page i.
func (w *Window) At(i uint32) []byte {
	if i >= w.pages {
		panic("arena: no such page")
	}
	return (*[maxWindow]byte)(unsafe.Add(w.base, uintptr(i)*w.stride))[:w.size:w.size]
}
