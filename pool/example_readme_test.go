package pool_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/pagepool/pagepool/pool"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "pagepool")
	check(err)

	p, err := pool.New(pool.Options{Frames: 1024}) // 4 MiB of 4 KiB pages
	check(err)
	f, err := p.Open(filepath.Join(dir, "data"), pool.FileOptions{Create: true, Checksums: true})
	check(err)

	w, err := f.Append(ctx) // a new page, pinned and latched for writing
	check(err)
	copy(w.Data(), "hello")
	w.Release()
	check(f.Sync(ctx)) // now it is durable

	r, err := f.Read(ctx, 0) // a hit: no lock, no copy, no allocation
	check(err)
	fmt.Printf("%s\n", r.Data()[:5])
	r.Release()

	check(p.Close())
	check(os.RemoveAll(dir))
	// Output: hello
}
