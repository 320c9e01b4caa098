package sqlitevfs

import (
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"testing"

	"github.com/pagepool/pagepool/internal/race"
	"github.com/pagepool/pagepool/pool"
)

const (
	workers     = 3
	keysEach    = 120
	longestBody = 6000
	poolBytes   = 128 << 10
)

// Each worker has keys of its own, so the outcome does not depend on the order in
// which they run. Triggers keep a total that every snapshot must agree with.
const workloadSchema = create + `
	CREATE INDEX by_start ON t(substr(body, 1, 20));
	CREATE TABLE total(bytes); INSERT INTO total VALUES (0);
	CREATE TRIGGER i AFTER INSERT ON t BEGIN UPDATE total SET bytes = bytes + length(new.body); END;
	CREATE TRIGGER d AFTER DELETE ON t BEGIN UPDATE total SET bytes = bytes - length(old.body); END;
	CREATE TRIGGER u AFTER UPDATE ON t BEGIN UPDATE total SET bytes = bytes + length(new.body) - length(old.body); END`

func change(db *sql.DB, worker int, r *rand.Rand, bodies *rand.ChaCha8) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	for range 10 + r.IntN(20) {
		id := r.IntN(keysEach)*workers + worker
		body := make([]byte, 1+r.IntN(longestBody))
		_, _ = bodies.Read(body)
		if r.IntN(6) == 0 {
			_, err = tx.Exec(`DELETE FROM t WHERE id = ?`, id)
		} else {
			_, err = tx.Exec(`INSERT INTO t VALUES (?, ?) ON CONFLICT DO UPDATE SET body = excluded.body`, id, body)
		}
		if err != nil {
			return errors.Join(err, tx.Rollback())
		}
	}
	if r.IntN(6) == 0 {
		return tx.Rollback()
	}
	return tx.Commit()
}

func checkTotal(db *sql.DB) error {
	var off int
	err := db.QueryRow(`SELECT bytes - (SELECT coalesce(sum(length(body)), 0) FROM t) FROM total`).Scan(&off)
	if err == nil && off != 0 {
		err = fmt.Errorf("a reader saw a total that is off by %d", off)
	}
	return err
}

func runWorkload(t *testing.T, db *sql.DB, seed uint64) {
	rounds := 16
	if testing.Short() || race.Enabled {
		rounds = 8
	}
	run(t, db, workloadSchema)
	db.SetMaxOpenConns(workers)
	db.SetMaxIdleConns(workers)
	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			r := rand.New(rand.NewPCG(seed, uint64(w)))
			bodies := rand.NewChaCha8([32]byte{byte(seed), byte(w)})
			for round := range rounds {
				err := errors.Join(change(db, w, r, bodies), checkTotal(db))
				if round == rounds/2+w {
					err = errors.Join(err, try(db, `VACUUM`))
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestRandomWorkloadEndsAsOnTheStockVFS(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	common := []string{"busy_timeout(600000)", "synchronous(off)", "cache_size(8)", "wal_autocheckpoint(20)"}
	reference := connect(t, stock, tempPath(t), common...)
	runWorkload(t, reference, seed)
	expected := digest(t, reference)

	cases := []struct {
		journal              string
		sqlitePage, poolPage int
	}{
		{"delete", 1024, 16384}, {"wal", 4096, 4096}, {"wal", 512, 8192}, {"truncate", 65536, 4096},
		{"persist", 4096, 4096}, {"wal", 32768, 512}, {"wal", 2048, 65536}, {"memory", 8192, 65536},
	}
	if testing.Short() {
		cases = cases[:2]
	} else if race.Enabled {
		cases = cases[:4]
	}
	for _, c := range cases {
		t.Run(fmt.Sprintf("%s/%d-in-%d", c.journal, c.sqlitePage, c.poolPage), func(t *testing.T) {
			r, path := newRig(t, pool.Options{Frames: poolBytes / c.poolPage, PageSize: c.poolPage}), tempPath(t)
			db := connect(t, r.name, path, append([]string{
				fmt.Sprintf("page_size(%d)", c.sqlitePage), "journal_mode(" + c.journal + ")",
			}, common...)...)
			runWorkload(t, db, seed)
			want(t, db, `PRAGMA journal_mode`, c.journal)
			if digest(t, db) != expected {
				t.Error("the rows differ from those on the stock VFS")
			}
			must(t, db.Close())
			if size := wantExactLength(t, path, c.sqlitePage); size < 3*poolBytes || r.pool.Stats().Evictions == 0 {
				t.Errorf("a database of %d bytes did not strain the pool", size)
			}
			if digest(t, connect(t, stock, path)) != expected {
				t.Error("the stock VFS finds other rows in the file")
			}
		})
	}
}

// wantExactLength checks a closed database and returns its length.
func wantExactLength(t *testing.T, path string, pageSize int) int {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	db := connect(t, stock, path)
	want(t, db, `PRAGMA page_size`, pageSize)
	want(t, db, `SELECT page_count * page_size FROM pragma_page_count, pragma_page_size`, int(info.Size()))
	must(t, db.Close())
	return int(info.Size())
}

func TestFilesPassBetweenVFSesAtEveryPageSize(t *testing.T) {
	r, path := newRig(t, pool.Options{Frames: 4, PageSize: 8192}), tempPath(t)
	rows := 0
	for size := 512; size <= 65536; size *= 2 {
		for _, vfsName := range []string{stock, r.name} {
			db := connect(t, vfsName, path, "synchronous(off)")
			run(t, db, create)
			wantRows(t, db, rows)
			run(t, db, insert(30)+`DELETE FROM t WHERE id IN (SELECT id FROM t LIMIT 23)`)
			rows += 7
			if vfsName != stock {
				run(t, db, fmt.Sprintf(`PRAGMA page_size = %d; VACUUM`, size))
			}
			must(t, db.Close())
		}
		wantExactLength(t, path, size)
	}
	wantRows(t, connect(t, stock, path), rows)
}

// BenchmarkLookup reads random rows of a database that is wholly in the pool, or
// in the kernel's cache, and hardly at all in SQLite's own.
func BenchmarkLookup(b *testing.B) {
	const rows = 20000
	for _, name := range []string{"stock", "pool"} {
		b.Run(name, func(b *testing.B) {
			db := connect(b, benchVFS(b, name), tempPath(b), "cache_size(8)")
			run(b, db, create+insert(rows))
			lookup, err := db.Prepare(`SELECT length(body) FROM t WHERE id = ?`)
			must(b, err)
			for length := 0; b.Loop(); {
				must(b, lookup.QueryRow(1+rand.IntN(rows)).Scan(&length))
			}
		})
	}
}

// BenchmarkCommit inserts one row in each transaction.
func BenchmarkCommit(b *testing.B) {
	for _, mode := range [][2]string{{"delete", "off"}, {"delete", "full"}, {"wal", "normal"}} {
		for _, name := range []string{"stock", "pool"} {
			b.Run(mode[0]+"/"+mode[1]+"/"+name, func(b *testing.B) {
				db := connect(b, benchVFS(b, name), tempPath(b), "journal_mode("+mode[0]+")", "synchronous("+mode[1]+")")
				run(b, db, create)
				for b.Loop() {
					run(b, db, `INSERT INTO t(body) VALUES (zeroblob(1000))`)
				}
			})
		}
	}
}

func benchVFS(b *testing.B, name string) string {
	if name == "stock" {
		return stock
	}
	return newRig(b, pool.Options{Frames: 8192}).name
}
