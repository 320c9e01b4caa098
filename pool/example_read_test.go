package pool_test

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/pagepool/pagepool/pool"
)

func ExampleFile_View() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	var first byte
	panicOn(f.View(ctx, 3, func(data []byte) error {
		first = data[0] // only copy out: this may run again, and on torn bytes
		return nil
	}))
	fmt.Println(first)
	// Output: 3
}

// A descent with no latches validates the parent after it has seen the child.
func ExampleFile_Observe() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	var child pool.PageNo
	var value byte
	for range 3 { // an engine takes latches after a few tries
		parent, err := f.Observe(ctx, 1, func(data []byte) error {
			child = pool.PageNo(data[0]) + 4
			return nil
		})
		panicOn(err)
		err = f.View(ctx, child, func(data []byte) error {
			value = data[0]
			return nil
		})
		if parent.Valid() { // else neither value nor err means anything
			fmt.Println(value, err)
			break
		}
	}
	// Output: 5 <nil>
}

func ExampleVersion_Write() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	var seen byte
	version, err := f.Observe(ctx, 3, func(data []byte) error {
		seen = data[0]
		return nil
	})
	panicOn(err)
	g, err := version.Write(ctx) // succeeds only if seen is still true
	panicOn(err)
	g.Data()[0] = seen + 1
	g.Release()

	_, err = version.Write(ctx)
	fmt.Println(version.Valid(), errors.Is(err, pool.ErrStale))
	// Output: false true
}

func ExampleFile_Prefetch() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 64, DisableReadAhead: true})
	defer done()

	f.Prefetch(4, 8)
	for n := pool.PageNo(4); n < 12; n++ {
		g, err := f.Read(ctx, n)
		panicOn(err)
		g.Release()
	}
	s := p.Stats()
	fmt.Println("misses:", s.Misses, "pages:", s.Reads.Pages, "calls:", s.Reads.Calls)
	// Output: misses: 0 pages: 8 calls: 1
}

func ExampleFile_Scan() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	sum := 0
	panicOn(f.Scan(ctx, 0, int(f.Pages()), func(_ pool.PageNo, data []byte) error {
		sum += int(data[0])
		return nil
	}))
	fmt.Println(sum)
	// Output: 120
}

func ExampleFile_Stream() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 64})
	defer done()

	leaves := []pool.PageNo{9, 2, 14} // read together, delivered in this order
	panicOn(f.Stream(ctx, slices.Values(leaves), func(n pool.PageNo, data []byte) error {
		fmt.Println(n, data[0])
		return nil
	}))
	// Output:
	// 9 9
	// 2 2
	// 14 14
}

// A bulk load far larger than the pool leaves the hot page where it is.
func ExampleFile_Cursor() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 64})
	defer done()
	hot, err := f.Read(ctx, 3)
	panicOn(err)
	hot.Release()

	load := f.Cursor(pool.OnePass)
	for range 500 {
		g, err := load.Append(ctx)
		panicOn(err)
		copy(g.Data(), "row")
		g.Release()
	}

	hot, err = f.ReadCached(ctx, 3)
	defer hot.Release()
	fmt.Println(f.Pages(), err)
	// Output: 516 <nil>
}

func ExampleFile_Bytes() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	view, err := f.Bytes(ctx)
	panicOn(err)
	_, err = view.WriteAt([]byte("across two pages"), 4090)
	panicOn(err)
	record, err := io.ReadAll(io.NewSectionReader(view, 4090, 16))
	panicOn(err)
	fmt.Printf("%s, dirty: %d\n", record, f.Stats().Dirty)
	// Output: across two pages, dirty: 2
}
