// Package yield lets tests delay or stop a goroutine between the steps of an
// atomic protocol. The points exist only in builds with -race or with the tag
// pagepool_yield; elsewhere they compile to nothing.
package yield
