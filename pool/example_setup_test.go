package pool_test

import (
	"context"
	"os"
	"path/filepath"

	"github.com/pagepool/pagepool/pool"
)

// panicOn stands in for the error handling of a real engine.
func panicOn(err error) {
	if err != nil {
		panic(err)
	}
}

// examplePath returns a path in a new directory, and a function that removes that.
func examplePath() (path string, remove func()) {
	dir, err := os.MkdirTemp("", "pagepool")
	panicOn(err)
	return filepath.Join(dir, "data"), func() { panicOn(os.RemoveAll(dir)) }
}

// exampleFile opens a file named "data" in a new pool. It has 16 pages of
// 4 KiB, none in the pool yet, and the first byte of each is its number.
func exampleFile(o pool.Options) (ctx context.Context, p *pool.Pool, f *pool.File, done func()) {
	path, remove := examplePath()
	content := make([]byte, 16*4096)
	for n := range 16 {
		content[n*4096] = byte(n)
	}
	panicOn(os.WriteFile(path, content, 0o600))
	p, err := pool.New(o)
	panicOn(err)
	f, err = p.Open(path, pool.FileOptions{Name: "data"})
	panicOn(err)
	return context.Background(), p, f, func() {
		panicOn(p.Close())
		remove()
	}
}
