package sqlitevfs_test

import (
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	_ "github.com/ncruces/go-sqlite3/driver"

	"github.com/pagepool/pagepool/contrib/sqlitevfs"
	"github.com/pagepool/pagepool/pool"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "sqlitevfs")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	p, err := pool.New(pool.Options{Frames: 1024}) // 4 MiB for all databases
	check(err)
	defer func() { check(p.Close()) }()
	unregister, err := sqlitevfs.Register("pool", p)
	check(err)
	defer unregister()

	path := filepath.ToSlash(filepath.Join(dir, "app.db"))
	db, err := sql.Open("sqlite3", "file:"+path+"?vfs=pool&_pragma=journal_mode(wal)")
	check(err)
	defer func() { check(db.Close()) }()

	_, err = db.Exec(`CREATE TABLE users(name); INSERT INTO users VALUES ('ada'), ('edgar')`)
	check(err)
	var users int
	check(db.QueryRow(`SELECT count(*) FROM users`).Scan(&users))
	fmt.Println(users, "users")
	for f := range p.Files() {
		fmt.Println(filepath.Base(f.Name()), "is in the pool")
	}
	// Output:
	// 2 users
	// app.db is in the pool
}
