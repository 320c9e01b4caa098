//go:build darwin || freebsd || netbsd || openbsd || dragonfly

package arena

import "golang.org/x/sys/unix"

const (
	mapNoReserve  = 0
	adviseRelease = unix.MADV_FREE
)

func adviseHuge([]byte, bool) {}
