package pool

import (
	"context"
	"fmt"
	"math"
	"sync"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/arena"
	"github.com/pagepool/pagepool/internal/frame"
	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/latch"
	"github.com/pagepool/pagepool/prefetch"
)

// A File is a sequence of pages in a pool, kept in a local file or a store.
type File struct {
	// Hits read these.
	pool     *Pool
	id       uint32 // in the frames' keys
	window   arena.Window
	dataSize int // the part of a page that callers see
	// limit is the first page that may not be handed out: the end of the file,
	// or less while it is being truncated or closed. A request pins and then
	// reads it; whoever lowers it looks for pins afterwards. So one of the two
	// always sees the other.
	limit aligned.Uint64

	serial  uint64 // in the replacer's keys; unlike id, never used again
	name    string
	options FileOptions
	disk    *disk
	size    aligned.Int64 // in bytes; changes under mu
	closed  atomic.Bool   // changes under mu
	// discarded: the file is being closed without its changes.
	discarded atomic.Bool

	_       cacheLinePad
	mu      sync.Mutex
	barrier PageNo // pages from here on are held back, and the file cannot grow
	lifted  signal // the barrier has gone

	admin    turn // Truncate and closing, one at a time
	finished bool // under admin: the pages are dropped and the store is closed
	closeErr error

	shards  [16]shard
	streak  streak
	backoff backoff // the cleaner's own

	// gathering is held while a flush that waits for nothing copies a batch. Two
	// that went through one cluster together would each get every other page.
	gathering sync.Mutex

	detectorMu sync.Mutex
	detector   prefetch.Detector

	byteOps latch.Latch // shared by a byte view's reads and writes, exclusive for its Truncate
}

const noBarrier PageNo = math.MaxUint64

// Name returns [FileOptions.Name] or its default.
func (f *File) Name() string { return f.name }

// Pages returns the number of pages. A last page that is only partly there
// counts, and its missing tail reads as zeros.
func (f *File) Pages() PageNo { return f.pagesFor(f.size.Load()) }

// DataSize returns the length of a page's Data: the page size, less 8 bytes
// with [FileOptions.Checksums].
func (f *File) DataSize() int { return f.dataSize }

func (f *File) pagesFor(size int64) PageNo {
	return (PageNo(size) + PageNo(f.pool.PageSize()) - 1) >> f.pool.shift
}

func (f *File) offset(n PageNo) int64 { return int64(n) << f.pool.shift }

// maxPages keeps every offset within an int64.
func (f *File) maxPages() PageNo { return math.MaxInt64 >> f.pool.shift }

func (f *File) key(n PageNo) frame.Key { return frame.Key{File: f.id, Page: uint64(n)} }

func (f *File) policyKey(n PageNo) uint64 { return policy.Key(f.serial, uint64(n)) }

func (f *File) data(i uint32) []byte { return f.window.At(i) }

// admits reports whether page n may be handed out. A closed file admits none,
// which also keeps it from the pages of a later file with the same id.
func (f *File) admits(n PageNo) bool { return uint64(n) < f.limit.Load() }

func (f *File) usable() error {
	if f.closed.Load() {
		return ErrClosed
	}
	return nil
}

func (f *File) writable() error {
	switch {
	case f.closed.Load():
		return ErrClosed
	case f.options.ReadOnly:
		return ErrReadOnly
	}
	return f.disk.failure.Load()
}

// reshape runs change under mu and brings the limit up to date.
func (f *File) reshape(change func()) {
	f.mu.Lock()
	change()
	f.publishLimit()
	f.mu.Unlock()
	f.lifted.fire()
	f.pool.freed.fire() // a miss that waits for a frame may no longer need one
}

func (f *File) publishLimit() {
	limit := min(f.Pages(), f.barrier)
	if f.closed.Load() {
		limit = 0
	}
	f.limit.Store(uint64(limit))
}

// checkRange fails unless the count pages from first exist.
func (f *File) checkRange(first, count PageNo) error {
	if err := f.usable(); err != nil {
		return err
	}
	if pages := f.Pages(); first > pages || count > pages-first {
		return fmt.Errorf("%w: the file has %d pages", ErrOutOfRange, pages)
	}
	return nil
}

// lockForGrowth takes mu once no barrier stands.
func (f *File) lockForGrowth(ctx context.Context) error {
	for {
		f.mu.Lock()
		err := f.writable()
		if err == nil && f.barrier == noBarrier {
			return nil
		}
		f.mu.Unlock()
		if err == nil {
			err = f.awaitBarrier(ctx, noBarrier-1)
		}
		if err != nil {
			return err
		}
	}
}

// awaitBarrier waits for a change while a barrier holds page n back.
func (f *File) awaitBarrier(ctx context.Context, n PageNo) error {
	lifted := f.lifted.arm()
	f.mu.Lock()
	held := n >= f.barrier && !f.closed.Load()
	f.mu.Unlock()
	if !held {
		return nil
	}
	return await(ctx, lifted) // a shutdown fires it too
}

// cover makes the file at least end bytes long, where end lies in a page that
// the caller holds. That page exists, so the limit stays as it is.
func (f *File) cover(end int64) {
	if end > f.size.Load() {
		f.mu.Lock()
		f.size.Store(max(end, f.size.Load()))
		f.mu.Unlock()
	}
}
