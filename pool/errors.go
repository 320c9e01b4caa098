package pool

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/pagepool/pagepool/latch"
)

// Errors are wrapped; test for them with [errors.Is].
var (
	// ErrClosed means that the file or its pool is closed, or is shutting down.
	ErrClosed = errors.New("pool or file is closed")
	// ErrExhausted means that a context ended while every frame was in use.
	ErrExhausted = errors.New("every frame is in use")
	// ErrOutOfRange means that a page lies past the end of its file, or past
	// the largest possible file.
	ErrOutOfRange = errors.New("page is out of range")
	// ErrCorrupt means that stored bytes failed their check.
	ErrCorrupt = errors.New("stored data is corrupt")
	// ErrReadOnly means that a change was asked of a read-only file.
	ErrReadOnly = errors.New("file is read-only")
	// ErrPinned means that a caller holds a page that the operation would drop.
	ErrPinned = errors.New("page is pinned")
	// ErrSyncFailed means that a sync of the file has failed. It is permanent,
	// because the system may have dropped the data and would report success
	// next time. Close the file, open it again and recover from the log.
	ErrSyncFailed = errors.New("a sync of this file failed")
	// ErrInvalid means that an option or an argument makes no sense. It is
	// [fs.ErrInvalid], which package iofile uses too.
	ErrInvalid = fs.ErrInvalid
	// ErrNotCached means that a request that may not read found no page.
	ErrNotCached = errors.New("page is not in the pool")
	// ErrWouldBlock means that a request that may not wait would have to.
	ErrWouldBlock = errors.New("page is busy")
	// ErrStale means that a page may have changed since its [Version] was taken.
	ErrStale = errors.New("page version is stale")
	// ErrUpgradeConflict means that another reader of the page is waiting in
	// [ReadGuard.Upgrade]. Release the guard, so that it can go on.
	ErrUpgradeConflict = latch.ErrUpgradeConflict
	// ErrTooManyPins means that a page has about four million holders already.
	ErrTooManyPins = latch.ErrOverflow
)

// errRetry sends a request back to the page table, because what it found there
// has changed. It never reaches a caller.
var errRetry = errors.New("retry")

// A PageError is an error about one page.
type PageError struct {
	Op   string // such as "read", "write" or "write back"
	File string // the file's [File.Name]
	Page PageNo
	Err  error
}

func (e *PageError) Error() string {
	return fmt.Sprintf("pagepool: %s page %d of %s: %v", e.Op, e.Page, e.File, e.Err)
}

// Unwrap returns the cause.
func (e *PageError) Unwrap() error { return e.Err }

func (f *File) pageError(op string, n PageNo, err error) error {
	if err == nil {
		return nil
	}
	return &PageError{Op: op, File: f.name, Page: n, Err: err}
}

// opError names the operation in an error that is about no single page.
func opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("pagepool: %s: %w", op, err)
}

func (f *File) opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return opError(op+" "+f.name, err)
}

// protect turns a panic in a user's function into an error. These functions
// run on goroutines where no caller could recover it.
func protect(what string, fn func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%s panicked: %v", what, r)
		}
	}()
	return fn()
}
