package sqlitevfs

import (
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ncruces/go-sqlite3"
	_ "github.com/ncruces/go-sqlite3/driver"
	"github.com/ncruces/go-sqlite3/vfs"

	"github.com/pagepool/pagepool/pool"
)

// stock is the name of the module's own VFS.
const stock = "os"

// noWait makes a connection report a lock at once.
const noWait = "busy_timeout(0)"

// roomy never writes a page by itself, so only the VFS's flushes do.
var roomy = pool.Options{Frames: 1024, DisableBackgroundWriter: true}

var registered atomic.Int32

// A rig is a pool that is registered for the length of a test.
type rig struct {
	*pooledVFS
	name string
}

func newRig(t testing.TB, o pool.Options) rig {
	t.Helper()
	p, err := pool.New(o)
	must(t, err)
	name := fmt.Sprint("pool", registered.Add(1))
	unregister, err := Register(name, p)
	must(t, err)
	t.Cleanup(func() {
		unregister()
		for f := range p.Files() {
			t.Errorf("%s is still in the pool", f.Name())
		}
		must(t, p.Close())
	})
	return rig{vfs.Find(name).(*pooledVFS), name}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func tempPath(t testing.TB) string { return filepath.Join(t.TempDir(), "test.db") }

// uri takes URI parameters, which have an equals sign, and pragmas, which do not.
func uri(vfsName, path string, options ...string) string {
	u := "file:" + (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath() + "?vfs=" + vfsName
	for _, o := range options {
		if !strings.Contains(o, "=") {
			o = "_pragma=" + o
		}
		u += "&" + o
	}
	return u
}

// connect returns a handle with one connection, made at its first use.
func connect(t testing.TB, vfsName, path string, options ...string) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite3", uri(vfsName, path, options...))
	must(t, err)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func try(db *sql.DB, query string) error {
	_, err := db.Exec(query)
	return err
}

func run(t testing.TB, db *sql.DB, query string) {
	t.Helper()
	if err := try(db, query); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
}

func get[T int | string](t testing.TB, db *sql.DB, query string) (v T) {
	t.Helper()
	if err := db.QueryRow(query).Scan(&v); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return v
}

func want[T int | string](t testing.TB, db *sql.DB, query string, want T) {
	t.Helper()
	if got := get[T](t, db, query); got != want {
		t.Fatalf("%s gave %v, want %v", query, got, want)
	}
}

const (
	create = `CREATE TABLE IF NOT EXISTS t(id INTEGER PRIMARY KEY, body);`
	count  = `SELECT count(*) FROM t`
)

// insert adds rows of about a kilobyte to the table that create makes.
func insert(rows int) string {
	return fmt.Sprintf(`WITH RECURSIVE n(i) AS (VALUES(1) UNION ALL SELECT i+1 FROM n WHERE i<%d)
		INSERT INTO t(body) SELECT randomblob(1000) FROM n;`, rows)
}

func wantRows(t testing.TB, db *sql.DB, rows int) {
	t.Helper()
	want(t, db, `PRAGMA integrity_check`, "ok")
	want(t, db, count, rows)
}

func digest(t testing.TB, db *sql.DB) string {
	t.Helper()
	want(t, db, `PRAGMA integrity_check`, "ok")
	rows, err := db.Query(`SELECT id, body FROM t ORDER BY id`)
	must(t, err)
	sum := sha256.New()
	for rows.Next() {
		var id int
		var body sql.RawBytes
		must(t, rows.Scan(&id, &body))
		fmt.Fprintln(sum, id, len(body))
		sum.Write(body)
	}
	must(t, rows.Err())
	return fmt.Sprintf("%x", sum.Sum(nil))
}

// snapshot copies what the kernel has of a database, which is what a kill leaves.
func snapshot(t testing.TB, path string) string {
	t.Helper()
	to := tempPath(t)
	for _, suffix := range []string{"", "-journal", "-wal"} {
		data, err := os.ReadFile(path + suffix)
		if !errors.Is(err, fs.ErrNotExist) {
			must(t, errors.Join(err, os.WriteFile(to+suffix, data, 0o600)))
		}
	}
	return to
}

// A spy stands between a rig and the stock VFS.
type spy struct {
	vfs.VFSFilename
	// changed runs after each change to a journal or log; a change to its
	// start, its length or its existence is decisive.
	changed     func(decisive bool)
	denyWrite   bool // main files open only for reading
	failLogSync bool
}

func (r rig) spy() *spy {
	s := &spy{VFSFilename: r.VFSFilename, changed: func(bool) {}}
	r.VFSFilename = s
	return s
}

func (s *spy) OpenFilename(name *vfs.Filename, flags vfs.OpenFlag) (vfs.File, vfs.OpenFlag, error) {
	if s.denyWrite && flags&vfs.OPEN_MAIN_DB != 0 && flags&vfs.OPEN_READWRITE != 0 {
		return nil, flags, fs.ErrPermission
	}
	f, flags, err := s.VFSFilename.OpenFilename(name, flags)
	if err == nil && flags&(vfs.OPEN_MAIN_JOURNAL|vfs.OPEN_WAL) != 0 {
		f = spiedFile{f, s}
	}
	return f, flags, err
}

func (s *spy) Delete(name string, syncDir bool) error {
	defer s.changed(true)
	return s.VFSFilename.Delete(name, syncDir)
}

type spiedFile struct {
	vfs.File
	spy *spy
}

func (f spiedFile) WriteAt(b []byte, off int64) (int, error) {
	defer f.spy.changed(off == 0)
	return f.File.WriteAt(b, off)
}

func (f spiedFile) Truncate(size int64) error {
	defer f.spy.changed(true)
	return f.File.Truncate(size)
}

func (f spiedFile) Sync(flags vfs.SyncFlag) error {
	if f.spy.failLogSync {
		return sqlite3.IOERR_FSYNC
	}
	return f.File.Sync(flags)
}
