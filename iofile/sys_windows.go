package iofile

import (
	"errors"
	"math"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

const (
	// vectored is false, so several buffers are copied into one.
	vectored   = false
	openNoWait = 0
)

func setBlocking(uintptr) error { return nil }

// syncDir does nothing: Windows documents no way to flush a directory, and
// flushing a file covers its metadata.
func syncDir(string) error { return nil }

func directAlignment(f *os.File) (alignment, error) {
	// FILE_STORAGE_INFO is seven words, the first being LogicalBytesPerSector.
	var info [7]uint32
	err := windows.GetFileInformationByHandleEx(windows.Handle(f.Fd()), windows.FileStorageInfo,
		(*byte)(unsafe.Pointer(&info)), uint32(unsafe.Sizeof(info)))
	if err != nil || info[0] == 0 {
		return safeAlignment, nil
	}
	return alignment{offset: int(info[0]), memory: int(info[0])}, nil
}

// bypassCache opens the file again, since the flag cannot be added to a handle.
func (f *File) bypassCache() error {
	name, err := windows.UTF16PtrFromString(f.name)
	if err != nil {
		return err
	}
	access := uint32(windows.GENERIC_READ)
	if !f.readOnly {
		access |= windows.GENERIC_WRITE
	}
	h, err := windows.CreateFile(name, access, windows.FILE_SHARE_READ|windows.FILE_SHARE_WRITE, nil,
		windows.OPEN_EXISTING, windows.FILE_FLAG_NO_BUFFERING, 0)
	if err != nil {
		return os.NewSyscallError("open with FILE_FLAG_NO_BUFFERING", err)
	}
	_ = f.os.Close() // nothing was written through it
	f.os = os.NewFile(uintptr(h), f.name)
	return nil
}

// syncData is FlushFileBuffers.
func (f *File) syncData() error { return f.os.Sync() }

func overlappedAt(off int64) *windows.Overlapped {
	return &windows.Overlapped{Offset: uint32(off), OffsetHigh: uint32(off >> 32)}
}

// lockByte is past any page, because a lock here also forbids I/O on its range.
const lockByte = math.MaxInt64 - 1

func lock(fd uintptr, exclusive bool) error {
	flags := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if exclusive {
		flags |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	err := windows.LockFileEx(windows.Handle(fd), flags, 0, 1, 0, overlappedAt(lockByte))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return ErrLocked
	}
	return os.NewSyscallError("LockFileEx", err)
}

func unlock(fd uintptr) error {
	return windows.UnlockFileEx(windows.Handle(fd), 0, 1, 0, overlappedAt(lockByte))
}

// attempt makes one system call for the current buffer of t.
func (f *File) attempt(t *transfer) (int, error) {
	head, _ := t.next()
	call := windows.ReadFile
	if t.write {
		call = windows.WriteFile
	}
	var n uint32
	err := call(windows.Handle(f.fd), head, &n, overlappedAt(t.position()))
	if !t.write && errors.Is(err, windows.ERROR_HANDLE_EOF) {
		err = nil
	}
	return int(n), err
}
