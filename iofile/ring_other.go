//go:build !linux

package iofile

import "errors"

// ring exists only on Linux.
type ring struct{}

func startRing(int, *workers) (*ring, error) { return nil, errors.New("it exists only on Linux") }

func (*ring) submit(fifo) bool { return false }
func (*ring) interrupt()       {}
func (*ring) demandLoad() int  { return 0 }
func (*ring) close() error     { return nil }
