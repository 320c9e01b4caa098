//go:build !amd64 && !386 && !s390x && !arm64

package latch

import "sync/atomic"

// fence orders plain accesses against the atomic ones around them. Earlier
// accesses cannot pass the store, later ones cannot pass the load, and the two
// stay in order because Go's atomics are sequentially consistent.
func fence() {
	var word atomic.Uint32
	word.Store(0)
	word.Load()
}
