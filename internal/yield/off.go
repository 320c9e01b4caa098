//go:build !race && !pagepool_yield

package yield

// Enabled reports whether Point does anything in this build.
const Enabled = false

// Point marks a place where another goroutine's step would matter.
func Point() {}

// Set does nothing in this build.
func Set(func()) (restore func()) { return func() {} }
