package sqlitevfs

import (
	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/vfs"
)

// A lockTable holds SQLite's lock levels among the connections of one database;
// see https://sqlite.org/lockingv3.html. The locks of WAL mode are the stock
// VFS's, on the shared-memory file.
type lockTable struct {
	readers int     // handles at SHARED or above
	writer  *handle // the one above SHARED
}

// raise moves h up to level, or reports false if another handle is in the way.
func (t *lockTable) raise(h *handle, level vfs.LockLevel) bool {
	switch {
	case h.level >= level:
		return true
	case level == vfs.LOCK_SHARED:
		if t.writer != nil && t.writer.level >= vfs.LOCK_PENDING {
			return false
		}
		t.readers++
	case t.writer != nil && t.writer != h:
		return false
	case level == vfs.LOCK_EXCLUSIVE && t.readers > 1:
		// A writer keeps new readers out while it waits. A handle that comes
		// straight from SHARED, to recover or to close a log, will not wait.
		if t.writer == h {
			h.level = vfs.LOCK_PENDING
		}
		return false
	default:
		t.writer = h
	}
	h.level = level
	return true
}

// lower moves h down to SHARED or NONE.
func (t *lockTable) lower(h *handle, level vfs.LockLevel) {
	if h.level <= level {
		return
	}
	if t.writer == h {
		t.writer = nil
	}
	if level == vfs.LOCK_NONE {
		t.readers--
	}
	h.level = level
}

// Lock implements [vfs.File].
func (h *handle) Lock(level vfs.LockLevel) error {
	if h.readOnly && level > vfs.LOCK_SHARED {
		return sqlite3.IOERR_LOCK
	}
	if err := h.attach(); err != nil {
		return err
	}
	h.attempt = attempt{} // others may have changed the file since
	h.db.mu.Lock()
	defer h.db.mu.Unlock()
	if !h.db.locks.raise(h, level) {
		return sqlite3.BUSY
	}
	return nil
}

// Unlock implements [vfs.File].
func (h *handle) Unlock(level vfs.LockLevel) error {
	if h.attempt.writeFailed {
		h.abandon() // SQLite leaves the rollback to the next reader, who may never come
	}
	h.db.mu.Lock()
	defer h.db.mu.Unlock()
	h.db.locks.lower(h, level)
	return nil
}

// CheckReservedLock implements [vfs.File].
func (h *handle) CheckReservedLock() (bool, error) {
	h.db.mu.Lock()
	defer h.db.mu.Unlock()
	if h.db.readOnly && gateNeedsLock {
		// A shared lock lets another process begin a journal, though not commit.
		return h.db.gate.CheckReservedLock()
	}
	return h.db.locks.writer != nil, nil
}

// LockState implements [vfs.FileLockState].
func (h *handle) LockState() vfs.LockLevel { return h.level }
