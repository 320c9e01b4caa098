package sqlitevfs

import (
	"bufio"
	"database/sql"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagepool/pagepool/internal/race"
	"github.com/pagepool/pagepool/pool"
)

// eachMode runs test with the pragmas of every mode that survives a kill.
// In short tests it takes those in which SQLite never syncs.
func eachMode(t *testing.T, test func(t *testing.T, pragmas []string)) {
	for _, synchronous := range []string{"off", "normal", "full", "extra"} {
		for _, journal := range []string{"delete", "truncate", "persist", "wal"} {
			for _, locking := range []string{"normal", "exclusive"} {
				if synchronous != "off" && (testing.Short() || race.Enabled && locking != "normal") {
					continue
				}
				t.Run(synchronous+"/"+journal+"/"+locking, func(t *testing.T) {
					test(t, []string{
						"page_size(1024)", "locking_mode(" + locking + ")", "journal_mode(" + journal + ")",
						"synchronous(" + synchronous + ")", "cache_size(5)", "wal_autocheckpoint(30)",
					})
				})
			}
		}
	}
}

// A ledger is a table whose rows all carry the number of the latest commit.
const (
	ledgerRows = 24
	newLedger  = `BEGIN; CREATE TABLE t(id INTEGER PRIMARY KEY, n DEFAULT 0, body);`
	advance    = `UPDATE t SET n = n + 1, body = randomblob(200 + (n + id) % 3 * 900 + n % 2 * 1000);`
)

func makeLedger(t *testing.T, db *sql.DB) { run(t, db, newLedger+insert(ledgerRows)+`COMMIT`) }

// wantLedger recovers a ledger, checks it, and returns its number of commits.
func wantLedger(t *testing.T, vfsName, path string, least, most int) int {
	t.Helper()
	db := connect(t, vfsName, path, "synchronous(off)")
	wantRows(t, db, ledgerRows)
	want(t, db, `SELECT count(DISTINCT n) FROM t`, 1)
	n := get[int](t, db, `SELECT max(n) FROM t`)
	if n < least || n > most {
		t.Fatalf("found %d commits, want %d to %d", n, least, most)
	}
	must(t, db.Close())
	return n
}

func TestJournalOrLogOutlivesThePagesThatItProtects(t *testing.T) {
	eachMode(t, func(t *testing.T, pragmas []string) {
		r, path := newRig(t, roomy), tempPath(t)
		s := r.spy()
		db := connect(t, r.name, path, pragmas...)
		makeLedger(t, db)
		commits, underWay := 0, 0
		s.changed = func(decisive bool) {
			if decisive {
				wantLedger(t, stock, snapshot(t, path), commits, commits+underWay)
			}
		}
		for _, step := range []struct {
			query   string
			commits int
		}{
			{advance, 1}, {`BEGIN;` + advance + `ROLLBACK`, 0}, {advance, 1},
			{`PRAGMA wal_checkpoint(TRUNCATE)`, 0}, {`VACUUM`, 0},
		} {
			underWay = step.commits
			run(t, db, step.query)
			commits, underWay = commits+step.commits, 0
			s.changed(true)
		}
		must(t, db.Close())
	})
}

func TestCommitWithoutAJournalSurvivesAKill(t *testing.T) {
	for _, journal := range []string{"off", "memory"} {
		r, path := newRig(t, roomy), tempPath(t)
		db := connect(t, r.name, path, "locking_mode(exclusive)", "journal_mode("+journal+")", "synchronous(off)")
		makeLedger(t, db)
		run(t, db, advance)
		wantLedger(t, stock, snapshot(t, path), 1, 1)
	}
}

func TestHotJournalOutlivesItsRollback(t *testing.T) {
	path := tempPath(t)
	db := connect(t, stock, path, "cache_size(2)", "synchronous(off)")
	makeLedger(t, db)
	run(t, db, `BEGIN;`+advance)
	hot := snapshot(t, path)

	r, finished := newRig(t, roomy), false
	r.spy().changed = func(bool) {
		finished = true
		wantLedger(t, stock, snapshot(t, hot), 0, 0)
	}
	wantLedger(t, r.name, hot, 0, 0)
	if !finished || r.pool.Stats().Writes.Pages == 0 {
		t.Error("there was nothing to roll back")
	}
}

const childEnv = "SQLITEVFS_CHILD"

// TestChild is the process that others kill. It prints a line for each commit.
// At the given change to its journal or log, or after the given commit if that
// is negative, it prints "stopped" and stands still.
func TestChild(t *testing.T) {
	args := strings.Split(os.Getenv(childEnv), "\n")
	if len(args) < 2 {
		t.Skip("runs only as a child process")
	}
	stopAt, err := strconv.Atoi(args[1])
	must(t, err)
	stop := func() {
		fmt.Println("stopped")
		_, _ = io.Copy(io.Discard, os.Stdin) // ends if the parent dies first
		os.Exit(1)
	}
	r := newRig(t, pool.Options{Frames: 8})
	s := r.spy()
	db := connect(t, r.name, args[0], args[2:]...)
	must(t, db.Ping())
	changes := 0
	s.changed = func(bool) {
		if changes++; changes == stopAt {
			stop()
		}
	}
	for commits := 1; ; commits++ {
		run(t, db, advance)
		fmt.Println("committed")
		if commits == -stopAt {
			stop()
		}
		if commits%2 == 0 {
			run(t, db, `VACUUM`)
		}
	}
}

// startChild returns once the child has stopped or made the given number of
// commits. kill sends SIGKILL, and returns how many the child had reported.
func startChild(t *testing.T, path string, stopAt, commits int, pragmas []string) (kill func() int) {
	if runtime.GOARCH == "386" {
		t.Skip("32-bit tests may run under qemu, where starting a process crashes the runtime")
	}
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self, "-test.run=^TestChild$")
	cmd.Env = append(os.Environ(), childEnv+"="+strings.Join(append([]string{path, fmt.Sprint(stopAt)}, pragmas...), "\n"))
	cmd.Stderr = os.Stderr
	_, err = cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	lines, reported := bufio.NewScanner(out), 0
	next := func() bool {
		if !lines.Scan() || lines.Text() == "stopped" {
			return false
		}
		if lines.Text() == "committed" {
			reported++
		} else {
			t.Error("child:", lines.Text())
		}
		return true
	}
	for next() && reported != commits {
	}
	if lines.Text() == "" {
		t.Fatal("the child ended by itself:", cmd.Wait())
	}
	return func() int {
		must(t, cmd.Process.Kill())
		for next() {
		}
		_ = cmd.Wait() // reports the kill
		return reported
	}
}

func TestCommitsSurviveSIGKILL(t *testing.T) {
	eachMode(t, func(t *testing.T, pragmas []string) {
		seed := rand.Uint64()
		t.Log("seed", seed)
		random := rand.New(rand.NewPCG(seed, 0))
		r, path := newRig(t, pool.Options{Frames: 8}), tempPath(t)
		db := connect(t, stock, path, pragmas[0], "synchronous(off)")
		makeLedger(t, db)
		must(t, db.Close())

		n := startChild(t, path, -1-random.IntN(3), -1, pragmas)() // between commits
		wantLedger(t, stock, path, n, n)
		n += startChild(t, path, 1+random.IntN(300), -1, pragmas)() // within one
		wantLedger(t, stock, snapshot(t, path), n, n+1)
		n = wantLedger(t, r.name, path, n, n+1)
		n += startChild(t, path, 0, 1+random.IntN(3), pragmas)() // at full speed
		wantLedger(t, r.name, path, n, n+1)
	})
}

func TestAnotherProcessIsKeptOutUntilTheOwnerDies(t *testing.T) {
	for _, journal := range []string{"delete", "wal"} {
		r, path := newRig(t, roomy), tempPath(t)
		db := connect(t, stock, path)
		makeLedger(t, db)
		must(t, db.Close())
		kill := startChild(t, path, -1, -1, []string{"journal_mode(" + journal + ")"})
		for _, vfsName := range []string{stock, r.name} {
			wantError(t, try(connect(t, vfsName, path, noWait), count), sqlite3.BUSY)
		}
		kill()
		wantLedger(t, r.name, path, 1, 1)
	}
}
