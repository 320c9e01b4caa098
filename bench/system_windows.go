package main

import (
	"os"
	"time"

	"golang.org/x/sys/windows"
)

// processTime is the processor time that the process has used, in the kernel too.
func processTime() time.Duration {
	var created, exited, kernel, user windows.Filetime
	_ = windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user) // fails only on a bad handle
	span := func(t windows.Filetime) time.Duration {
		return (time.Duration(t.HighDateTime)<<32 | time.Duration(t.LowDateTime)) * 100
	}
	return span(kernel) + span(user)
}

func mapFile(*os.File, int) (mem []byte, unmap func() error, err error) {
	return nil, nil, skipped("mmap is measured only on Unix")
}
