package sqlitevfs

import (
	"context"

	"github.com/ncruces/go-sqlite3/vfs"
)

// SQLite assumes that a write which has returned survives the process, and a
// write to the pool does not. So the pool is flushed before SQLite gives up the
// journal or the log that could redo or undo the write. Sync cannot be the place,
// because synchronous=OFF never calls it.

// An attempt is the writes of one transaction, rollback or checkpoint, from the
// first until a flush succeeds.
type attempt struct {
	begun       bool
	sizeBefore  int64
	writeFailed bool  // SQLite knows, and relies on none of the writes
	flushErr    error // of a checkpoint; SQLite does not know yet
}

func (h *handle) begin() { h.attempt = attempt{begun: true, sizeBefore: h.bytes.Size()} }

// abandon drops the pages by which a failed attempt grew the file, as if those
// writes had failed too. On a full disk they would hold their frames against
// every database in the pool.
func (h *handle) abandon() {
	if size := h.attempt.sizeBefore; size < h.bytes.Size() {
		_ = h.bytes.Truncate(size) // or else they stay, which loses nothing
	}
	h.attempt = attempt{}
}

// WriteAt implements [vfs.File].
func (h *handle) WriteAt(b []byte, off int64) (int, error) {
	if err := h.attach(); err != nil {
		return 0, err
	}
	if !h.attempt.begun {
		h.begin()
	}
	n, err := h.bytes.WriteAt(b, off)
	if err != nil {
		h.attempt.writeFailed = true
	}
	return n, coded(err)
}

func (h *handle) flush() error {
	if err := h.attach(); err != nil {
		return err
	}
	if err := h.file.Flush(context.Background()); err != nil {
		return coded(err)
	}
	h.attempt = attempt{}
	return nil
}

// SyncSuper implements [vfs.FileSync]. SQLite calls it in every synchronous mode,
// after the last write of a commit or a rollback and before it deletes, truncates
// or zeroes the journal. After an error the journal stays.
func (h *handle) SyncSuper(string) error { return h.flush() }

// Sync implements [vfs.File].
func (h *handle) Sync(vfs.SyncFlag) error {
	if err := h.attach(); err != nil {
		return err
	}
	return coded(h.file.Sync(context.Background()))
}

// CheckpointStart implements [vfs.FileCheckpoint]. SQLite has read the file by
// then, so the handle is attached.
func (h *handle) CheckpointStart() { h.begin() }

// CheckpointDone implements [vfs.FileCheckpoint]. It comes before SQLite records
// the copy, but cannot fail, so Truncate reports for it: SQLite resets or deletes
// the log only after a checkpoint of all of it, which ends in a Truncate. After a
// partial one the pages stay dirty, the log keeps them, and the next tries again.
func (h *handle) CheckpointDone() {
	switch {
	case !h.attempt.begun: // the log could not be synced, so SQLite never started
	case h.attempt.writeFailed:
		h.abandon()
	default:
		if err := h.flush(); err != nil {
			h.attempt.flushErr = err
		}
	}
}

// Truncate implements [vfs.File].
func (h *handle) Truncate(size int64) error {
	if err := h.attach(); err != nil {
		return err
	}
	if err := h.attempt.flushErr; err != nil {
		h.abandon()
		return err
	}
	if size == h.bytes.Size() {
		return nil
	}
	return coded(h.bytes.Truncate(size))
}
