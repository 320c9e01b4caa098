package pool_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pagepool/pagepool/pool"
)

func ExampleFile_Read() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	g, err := f.Read(ctx, 3)
	panicOn(err)
	defer g.Release()
	fmt.Println(g.Page(), len(g.Data()), g.Data()[0])

	_, err = f.Read(ctx, 99)
	fmt.Println(errors.Is(err, pool.ErrOutOfRange))
	// Output:
	// 3 4096 3
	// true
}

// With every frame pinned, a request waits for as long as its context allows.
func ExampleFile_Read_exhausted() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 1})
	defer done()
	g, err := f.Read(ctx, 0)
	panicOn(err)
	defer g.Release()

	ctx, cancel := context.WithTimeout(ctx, time.Millisecond)
	defer cancel()
	_, err = f.Read(ctx, 1)
	fmt.Println(errors.Is(err, pool.ErrExhausted), errors.Is(err, context.DeadlineExceeded))
	// Output: true true
}

func ExampleFile_Write() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	g, err := f.Write(ctx, 3)
	panicOn(err)
	defer g.Release()
	g.Data()[0] += 10
	fmt.Println(g.Data()[0], "dirty:", f.Stats().Dirty)
	// Output: 13 dirty: 1
}

func ExampleFile_Append() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	g, err := f.Append(ctx)
	panicOn(err)
	defer g.Release()
	copy(g.Data(), "new")
	fmt.Println("page", g.Page(), "of", f.Pages())
	// Output: page 16 of 17
}

// A page taken from the engine's free list need not be read.
func ExampleFile_Overwrite() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	g, err := f.Overwrite(ctx, 3)
	panicOn(err)
	defer g.Release()
	fmt.Println(g.Data()[0], "reads:", p.Stats().Reads.Calls)
	// Output: 0 reads: 0
}

func ExampleFile_TryRead() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	_, err := f.TryRead(3)
	fmt.Println(errors.Is(err, pool.ErrNotCached))

	w, err := f.Write(ctx, 3)
	panicOn(err)
	defer w.Release()
	_, err = f.TryRead(3)
	fmt.Println(errors.Is(err, pool.ErrWouldBlock))
	// Output:
	// true
	// true
}

// To take a page against the latch order, try it, and on failure start again in order.
func ExampleFile_TryWrite() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	right, err := f.Write(ctx, 5)
	panicOn(err)
	defer right.Release()

	left, err := f.TryWrite(4)
	if errors.Is(err, pool.ErrWouldBlock) || errors.Is(err, pool.ErrNotCached) {
		right.ReleaseUnchanged()
		left, err = f.Write(ctx, 4)
		panicOn(err)
		right, err = f.Write(ctx, 5)
	}
	panicOn(err)
	defer left.Release()
	fmt.Println(left.Page(), right.Page())
	// Output: 4 5
}

func ExampleFile_ReadCached() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	_, err := f.ReadCached(ctx, 3)
	fmt.Println(errors.Is(err, pool.ErrNotCached), "reads:", p.Stats().Reads.Calls)
	// Output: true reads: 0
}

func ExampleFile_Pin() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	root, err := f.Pin(ctx, 0)
	panicOn(err)
	defer root.Release()
	fmt.Println(errors.Is(f.Evict(ctx, 0), pool.ErrPinned))

	g, err := root.Write(ctx) // always a hit
	panicOn(err)
	g.Data()[0] = 1
	g.Release()
	// Output: true
}

// Latch coupling takes the child before it lets the parent go.
func ExampleReadGuard_Move() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	parent, err := f.Read(ctx, 0)
	panicOn(err)
	defer parent.Release() // releases whichever page it holds by then
	for range 3 {
		child, err := f.Read(ctx, pool.PageNo(2*parent.Data()[0]+1))
		panicOn(err)
		parent.Release()
		parent = child.Move()
		fmt.Println(parent.Page())
	}
	// Output:
	// 1
	// 3
	// 7
}

func ExampleReadGuard_Upgrade() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	double := func(n pool.PageNo) error {
		r, err := f.Read(ctx, n)
		if err != nil {
			return err
		}
		defer r.Release() // does nothing once the upgrade has succeeded
		seen := r.Data()[0]
		w, err := r.Upgrade(ctx)
		if err != nil {
			return err
		}
		defer w.Release()
		w.Data()[0] = 2 * seen
		fmt.Println(w.Data()[0])
		return nil
	}
	err := double(3)
	for errors.Is(err, pool.ErrUpgradeConflict) {
		err = double(3)
	}
	panicOn(err)
	// Output: 6
}

func ExampleWriteGuard_Downgrade() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	w, err := f.Write(ctx, 3)
	panicOn(err)
	w.Data()[0] = 42
	r := w.Downgrade() // other readers may enter now, and no writer has
	defer r.Release()
	fmt.Println(r.Data()[0])
	// Output: 42
}

func ExampleWriteGuard_ReleaseUnchanged() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	g, err := f.Write(ctx, 3)
	panicOn(err)
	if g.Data()[0] == 3 {
		g.ReleaseUnchanged()
	} else {
		g.Data()[0] = 3
		g.Release()
	}
	fmt.Println("dirty:", f.Stats().Dirty)
	// Output: dirty: 0
}
