package sqlitevfs

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/pool"
)

// A disk makes the pool's I/O on real files fail.
type disk struct {
	limit                atomic.Int64 // if set, files cannot grow past it
	failWrites, failSync atomic.Bool
	unsynced             atomic.Bool
}

type diskFile struct {
	*iofile.File
	disk *disk
}

func (r rig) disk() *disk {
	d := new(disk)
	r.openPages = func(path string, o pool.FileOptions) (*pool.File, error) {
		f, err := iofile.Open(path, iofile.OpenOptions{Mode: iofile.Buffered})
		if err != nil {
			return nil, err
		}
		return r.pool.Attach(diskFile{f, d}, o)
	}
	return d
}

func (d *disk) fill(t *testing.T, path string) {
	info, err := os.Stat(path)
	must(t, err)
	d.limit.Store(info.Size())
}

func (f diskFile) WriteAt(b []byte, off int64) (int, error) {
	if f.disk.failWrites.Load() {
		return 0, syscall.EIO
	}
	if limit := f.disk.limit.Load(); limit > 0 && off+int64(len(b)) > limit {
		return 0, syscall.ENOSPC
	}
	defer f.disk.unsynced.Store(true)
	return f.File.WriteAt(b, off)
}

func (f diskFile) Sync() error {
	if f.disk.failSync.Load() {
		return syscall.EIO
	}
	f.disk.unsynced.Store(false)
	return f.File.Sync()
}

const checkpointAll = `PRAGMA wal_checkpoint(TRUNCATE);`

func TestFullDiskIsSQLiteFullAndLosesNothing(t *testing.T) {
	for _, journal := range []string{"delete", "wal"} {
		for _, frames := range []int{4, 80, 1024} { // it strikes in a write, a throttled write or a flush
			t.Run(fmt.Sprint(journal, frames), func(t *testing.T) {
				r, path := newRig(t, pool.Options{Frames: frames}), tempPath(t)
				d := r.disk()
				db := connect(t, r.name, path, "journal_mode("+journal+")", "synchronous(off)", "cache_size(2)")
				run(t, db, create+insert(40)+checkpointAll)
				d.fill(t, path)
				wantError(t, try(db, insert(400)+checkpointAll), sqlite3.FULL)
				rows := map[string]int{"delete": 40, "wal": 440}[journal]
				if dirty := r.pool.Stats().Dirty; dirty > 3 {
					t.Errorf("%d pages that cannot be written hold their frames", dirty)
				}
				wantRows(t, db, rows)
				wantRows(t, connect(t, stock, snapshot(t, path)), rows)

				d.limit.Store(0)
				run(t, db, insert(1)+checkpointAll)
				wantRows(t, connect(t, stock, snapshot(t, path)), rows+1)
			})
		}
	}
}

func TestFailedWritesKeepTheJournalOrLogPastClose(t *testing.T) {
	for journal, commits := range map[string]int{"delete": 0, "wal": 1} {
		r, path := newRig(t, roomy), tempPath(t)
		d := r.disk()
		db := connect(t, r.name, path, "journal_mode("+journal+")", "synchronous(off)")
		makeLedger(t, db)
		run(t, db, checkpointAll)
		d.failWrites.Store(true)
		wantError(t, try(db, advance+checkpointAll), sqlite3.IOERR)
		must(t, db.Close())
		wantLedger(t, stock, path, commits, commits)
	}
}

func TestLogIsKeptAfterAPartialCheckpointFails(t *testing.T) {
	r, path := newRig(t, roomy), tempPath(t)
	d := r.disk()
	db := connect(t, r.name, path, "journal_mode(wal)", "synchronous(off)")
	run(t, db, create+`CREATE TABLE other(x);`+checkpointAll+insert(40))
	reader := connect(t, r.name, path, "synchronous(off)")
	run(t, reader, `BEGIN;`+count)
	run(t, db, `INSERT INTO other VALUES (1)`)

	d.failWrites.Store(true)
	run(t, db, `PRAGMA wal_checkpoint`) // as far as the reader allows
	if r.pool.Stats().Dirty == 0 {
		t.Fatal("the checkpoint copied nothing")
	}
	run(t, reader, `COMMIT`)
	wantError(t, try(reader, checkpointAll), sqlite3.IOERR)
	run(t, db, insert(1))
	wantRows(t, connect(t, stock, snapshot(t, path)), 41)

	d.failWrites.Store(false)
	run(t, reader, checkpointAll)
	must(t, reader.Close())
	run(t, db, `PRAGMA journal_mode = delete; DELETE FROM t WHERE id > 1; VACUUM`)
	wantRows(t, connect(t, stock, snapshot(t, path)), 1)
}

func TestCheckpointThatNeverStartsLeavesTheFileAlone(t *testing.T) {
	r, path := newRig(t, pool.Options{Frames: 4}), tempPath(t)
	d, s := r.disk(), r.spy()
	db := connect(t, r.name, path, "locking_mode(exclusive)")
	run(t, db, create+insert(40))
	d.fill(t, path)
	wantError(t, try(db, insert(100)), sqlite3.FULL)
	d.limit.Store(0)
	run(t, db, `PRAGMA journal_mode = wal;`+insert(1))
	s.failLogSync = true
	wantError(t, try(db, checkpointAll), sqlite3.IOERR)
	s.failLogSync = false
	wantRows(t, connect(t, stock, snapshot(t, path)), 41)
}

func TestFileIsSyncedBeforeItsJournalOrLogGoes(t *testing.T) {
	for _, journal := range []string{"delete", "wal"} {
		r := newRig(t, roomy)
		d, checked := r.disk(), false
		r.spy().changed = func(decisive bool) {
			checked = true
			if decisive && (d.unsynced.Load() || r.pool.Stats().Dirty > 0) {
				t.Errorf("%s: the file has changes that a power cut would lose", journal)
			}
		}
		db := connect(t, r.name, tempPath(t), "journal_mode("+journal+")", "synchronous(normal)")
		run(t, db, create+insert(10)+checkpointAll)
		if !checked {
			t.Errorf("%s: there was no journal or log", journal)
		}
	}
}

func TestFailedSyncLastsUntilTheDatabaseIsReopened(t *testing.T) {
	r, path := newRig(t, roomy), tempPath(t)
	d := r.disk()
	db := connect(t, r.name, path)
	makeLedger(t, db)
	d.failSync.Store(true)
	wantError(t, try(db, advance), sqlite3.IOERR_FSYNC)
	d.failSync.Store(false)
	wantError(t, try(db, advance), sqlite3.IOERR)
	must(t, db.Close())
	wantLedger(t, r.name, path, 0, 0)
}

func TestClosingThePoolFirstLosesNoCommit(t *testing.T) {
	for _, journal := range []string{"delete", "wal"} {
		r, path := newRig(t, roomy), tempPath(t)
		db := connect(t, r.name, path, "journal_mode("+journal+")", "cache_size(2)")
		makeLedger(t, db)
		run(t, db, advance+checkpointAll)
		must(t, r.pool.Abort(context.Background()))
		wantError(t, try(db, advance), sqlite3.IOERR)
		must(t, db.Close())
		wantLedger(t, stock, path, 1, 1)
	}
}

func TestOthersStayOutWhileAClosingPoolCouldStillWrite(t *testing.T) {
	r, path := newRig(t, roomy), tempPath(t)
	d := r.disk()
	db := connect(t, r.name, path)
	makeLedger(t, db)
	d.failWrites.Store(true)
	wantError(t, try(db, advance), sqlite3.IOERR)
	wantError(t, r.pool.Close(), syscall.EIO)
	must(t, db.Close())
	wantError(t, try(connect(t, stock, path, noWait), count), sqlite3.BUSY)

	must(t, r.pool.Abort(context.Background()))
	must(t, r.databases[0].gate.Close()) // as the end of the process would
	wantLedger(t, stock, path, 0, 0)
}
