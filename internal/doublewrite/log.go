// Package doublewrite protects pages from torn writes. A page's image is made
// durable in a side store before the page is overwritten in place, and Open
// copies the images back after a crash. The idea is InnoDB's doublewrite buffer;
// here the side store is a log, so the data store is synced only when it fills.
// docs/formats.md gives the layout.
//
// It needs no page checksums, and relies on three things:
//   - Both stores write a 512-byte sector atomically.
//   - Once the data store's Sync has failed, it always fails.
//   - The data store changes only inside Write, or straight after Reset.
package doublewrite

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/iofile"
)

// Suffix, added to a data file's path, names its doublewrite file.
const Suffix = ".dblwr"

const defaultLimit = 32 << 20

var (
	// ErrDamaged means that the side store holds something that no crash can
	// leave: it is damaged, or it is not a doublewrite file.
	ErrDamaged = errors.New("damaged doublewrite file")
	// ErrPageSize means that the side store was written for another page size.
	ErrPageSize = errors.New("doublewrite file has another page size")
)

// A Log is an open doublewrite file. It is safe for concurrent use, and closes
// neither store.
type Log struct {
	side, data iofile.Store

	// turn is the lock on the rest. It is held across I/O, and testing/synctest
	// cannot see through a wait for a mutex.
	turn chan struct{}
	header
	limit int64
	tail  int64 // where the next record goes
	state state
	torn  index  // pages whose latest write in place failed
	buf   []byte // room for the largest descriptor, so at least a page
}

type state uint8

const (
	empty    state = iota // nothing could be replayed
	used                  // an append has been tried in this epoch
	renewing              // either of two headers may be durable: do not append
)

// Open repairs data from the records in side, syncs it, and returns an empty
// log. It initialises an empty side store. Repaired counts the pages that it
// wrote, torn or not. A crash or an error at any step leaves work that the next
// Open finishes.
//
// It writes nothing if side is damaged (ErrDamaged), has another page size
// (ErrPageSize) or comes from a later release (errors.ErrUnsupported).
func Open(side, data iofile.Store, pageSize int) (log *Log, repaired int, err error) {
	if !validPageSize(pageSize) {
		return nil, 0, fmt.Errorf("doublewrite: page size %d is not a power of two from %d to %d", pageSize, sectorSize, maxPageSize)
	}
	found, err := scan(side)
	if err != nil {
		return nil, 0, err
	}
	if found.pageSize != 0 && found.pageSize != pageSize {
		return nil, 0, fmt.Errorf("%w: %d, not %d", ErrPageSize, found.pageSize, pageSize)
	}
	l := &Log{
		side: side, data: data, turn: make(chan struct{}, 1),
		header: header{pageSize: pageSize}, limit: defaultLimit, state: renewing, torn: found.latest,
	}
	l.buf = aligned.Bytes(l.descriptorSize(MaxBatch(pageSize)))
	if repaired = len(l.torn); repaired > 0 {
		// A killed process may have left a record that is readable but not durable.
		if err := l.syncSide(); err != nil {
			return nil, 0, err
		}
		l.state = used
	}
	if err := l.reset(); err != nil {
		return nil, 0, err
	}
	return l, repaired, nil
}

func (l *Log) lock()   { l.turn <- struct{}{} }
func (l *Log) unlock() { <-l.turn }

// SetLimit sets the length in bytes at which the log is full. An empty log takes
// one record of any length.
func (l *Log) SetLimit(bytes int64) {
	l.lock()
	defer l.unlock()
	l.limit = bytes
}

// Write makes images, the contents of up to MaxBatch pages, durable in the log.
// Then it calls inPlace, which writes them to the data store, waits for those
// writes, and returns the pages whose write failed. inPlace must not call l.
//
// An error means that inPlace was not called. The record may be replayed all the
// same, but only until the next Write or Reset succeeds.
func (l *Log) Write(pages []uint64, images []byte, inPlace func() (failed []uint64)) error {
	l.lock()
	defer l.unlock()
	if err := l.checkBatch(pages, images); err != nil {
		return err
	}
	at, err := l.append(pages, images)
	if err != nil {
		return err
	}
	failed := pages // if inPlace panics
	defer func() { l.noteFailures(pages, at, failed) }()
	failed = inPlace()
	return nil
}

func (l *Log) checkBatch(pages []uint64, images []byte) error {
	if most := MaxBatch(l.pageSize); len(pages) > most {
		return fmt.Errorf("doublewrite: a batch of %d pages exceeds %d", len(pages), most)
	}
	if len(images) != len(pages)*l.pageSize {
		return fmt.Errorf("doublewrite: %d bytes for %d pages of %d", len(images), len(pages), l.pageSize)
	}
	for _, n := range pages {
		if !l.addressable(n) {
			return fmt.Errorf("doublewrite: page %d lies past the largest offset", n)
		}
	}
	return nil
}

// append makes one record durable and returns the offset of its images. After a
// failure the tail stays put, so the next record overwrites this one's remains
// before anything newer reaches the data store.
func (l *Log) append(pages []uint64, images []byte) (int64, error) {
	if len(pages) == 0 {
		return 0, nil
	}
	desc := l.buf[:l.descriptorSize(len(pages))]
	full := l.tail > l.start() && l.tail+int64(len(desc)+len(images)) > l.limit
	if full || l.state == renewing {
		if err := l.reset(); err != nil {
			return 0, err
		}
	}
	l.state = used
	l.describe(desc, l.tail, pages, images)
	at := l.tail + int64(len(desc))
	if err := l.writeSide(desc, l.tail); err != nil {
		return 0, err
	}
	if err := l.writeSide(images, at); err != nil {
		return 0, err
	}
	if err := l.syncSide(); err != nil {
		return 0, err
	}
	l.tail = at + int64(len(images))
	return at, nil
}

// noteFailures updates l.torn for a batch whose images lie at offset at.
func (l *Log) noteFailures(pages []uint64, at int64, failed []uint64) {
	failed = slices.Sorted(slices.Values(failed))
	for i, n := range pages {
		if _, bad := slices.BinarySearch(failed, n); bad {
			l.torn[n] = at + int64(i*l.pageSize)
		} else {
			delete(l.torn, n)
		}
	}
}

// Reset rewrites the pages whose write in place failed, syncs the data store,
// and then durably empties the log. It does no I/O if the log is empty. After an
// error the log still protects every page, and Reset may be tried again.
func (l *Log) Reset() error {
	l.lock()
	defer l.unlock()
	return l.reset()
}

func (l *Log) reset() error {
	if l.state == used {
		if err := l.restore(); err != nil {
			return err
		}
		if err := l.data.Sync(); err != nil {
			return fmt.Errorf("sync data before emptying the doublewrite file: %w", err)
		}
		l.state, l.torn = renewing, index{}
	}
	if l.state == renewing {
		page := l.buf[:l.pageSize]
		l.salt = newSalt()
		l.encode(page)
		if err := l.writeSide(page, 0); err != nil {
			return err
		}
		if err := l.syncSide(); err != nil {
			return err
		}
		l.state, l.tail = empty, l.start()
	}
	return nil
}

// Truncated says that the data store has been cut to size bytes, so that Reset
// need not mend the pages beyond.
func (l *Log) Truncated(size int64) {
	l.lock()
	defer l.unlock()
	maps.DeleteFunc(l.torn, func(n uint64, _ int64) bool { return int64(n)*int64(l.pageSize) >= size })
}

// restore copies the pages of l.torn from the log to the data store.
func (l *Log) restore() error {
	page := l.buf[:l.pageSize]
	for _, n := range slices.Sorted(maps.Keys(l.torn)) {
		if got, err := l.side.ReadAt(page, l.torn[n]); got < len(page) {
			return readError(err)
		}
		if err := writeAll(l.data, page, int64(n)*int64(l.pageSize)); err != nil {
			return fmt.Errorf("restore page %d from the doublewrite file: %w", n, err)
		}
	}
	return nil
}

func (l *Log) writeSide(b []byte, off int64) error {
	if err := writeAll(l.side, b, off); err != nil {
		return fmt.Errorf("write doublewrite file: %w", err)
	}
	return nil
}

func (l *Log) syncSide() error {
	if err := l.side.Sync(); err != nil {
		return fmt.Errorf("sync doublewrite file: %w", err)
	}
	return nil
}

// writeAll does not trust a user's store to report a short write.
func writeAll(w io.WriterAt, b []byte, off int64) error {
	n, err := w.WriteAt(b, off)
	if err == nil && n < len(b) {
		return io.ErrShortWrite
	}
	return err
}

func newSalt() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	return le.Uint64(b[:])
}
