package iofile

import "errors"

// ring exists only on Linux.
type ring struct{}

func startRing(int, *workers) (*ring, error) { return nil, errors.New("it exists only on Linux") }

func (*ring) submit(fifo)           {}
func (*ring) prefersBatch(int) bool { return false }
func (*ring) close() error          { return nil }
