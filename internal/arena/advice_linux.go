package arena

import "golang.org/x/sys/unix"

const (
	mapNoReserve  = unix.MAP_NORESERVE
	adviseRelease = unix.MADV_DONTNEED
)

func adviseHuge(b []byte, on bool) {
	advice := unix.MADV_NOHUGEPAGE
	if on {
		advice = unix.MADV_HUGEPAGE
	}
	_ = unix.Madvise(b, advice) // a kernel without huge pages refuses, and small ones serve
}
