package iofile

import "io"

// Store is what a user implements to put pages somewhere other than a local
// file. It is called from several goroutines, in whole pages; adjacent pages
// are merged into one call. A read that meets the end of the store returns
// io.EOF with the bytes before it, and a write past the end extends the store,
// with zeros in any gap.
type Store interface {
	io.ReaderAt
	io.WriterAt
	// Size returns the length in bytes.
	Size() (int64, error)
	// Truncate sets the length in bytes. New bytes read as zeros.
	Truncate(size int64) error
	// Sync makes every completed write and truncation durable.
	Sync() error
	Close() error
}
