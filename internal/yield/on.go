//go:build race || pagepool_yield

package yield

import "sync/atomic"

// Enabled reports whether Point does anything in this build.
const Enabled = true

var hook atomic.Pointer[func()]

// Point marks a place where another goroutine's step would matter.
func Point() {
	if fn := hook.Load(); fn != nil {
		(*fn)()
	}
}

// Set makes every Point in the process call fn, until restore is called.
func Set(fn func()) (restore func()) {
	old := hook.Swap(&fn)
	return func() { hook.Store(old) }
}
