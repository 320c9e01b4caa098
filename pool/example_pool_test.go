package pool_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/pagepool/pagepool/pool"
	"github.com/pagepool/pagepool/replacer"
)

func ExampleNew() {
	const budget, pageSize = 16 << 20, 8192
	p, err := pool.New(pool.Options{Frames: budget / pageSize, PageSize: pageSize, Policy: replacer.Clock()})
	panicOn(err)
	fmt.Println(p.Stats().Frames, p.Stats().Policy)
	panicOn(p.Close())
	// Output: 2048 clock
}

func ExampleWriteGuard_SetLSN() {
	ctx, _, f, done := exampleFile(pool.Options{
		Frames: 8,
		FlushLog: func(_ context.Context, upTo pool.LSN) error {
			fmt.Println("sync the log up to", upTo)
			return nil
		},
	})
	defer done()

	g, err := f.Write(ctx, 3)
	panicOn(err)
	g.Data()[0] = 42
	g.SetLSN(700) // where the log has this change
	g.Release()

	panicOn(f.Evict(ctx, 3))
	fmt.Println("the page is written")
	// Output:
	// sync the log up to 700
	// the page is written
}

func ExamplePool_Checkpoint() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Append(ctx)
	panicOn(err)
	g.Release()

	redo := pool.LSN(700) // the log's position, noted before the call
	panicOn(p.Checkpoint(ctx))
	fmt.Println("dirty:", p.Stats().Dirty, "trim the log up to", redo)
	// Output: dirty: 0 trim the log up to 700
}

func ExamplePool_CheckpointOver() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Append(ctx)
	panicOn(err)
	g.Release()

	const interval = 10 * time.Millisecond // between checkpoints; minutes in an engine
	panicOn(p.CheckpointOver(ctx, interval*9/10))
	fmt.Println("dirty:", p.Stats().Dirty)
	// Output: dirty: 0
}

func ExamplePool_Resize() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 16, MaxFrames: 1024})
	defer done()
	for n := range f.Pages() {
		g, err := f.Overwrite(ctx, n)
		panicOn(err)
		g.Release()
	}

	for _, frames := range []int{4, 1024} {
		panicOn(p.Resize(ctx, frames))
		fmt.Println(p.Stats().Resident, "of", p.Stats().Frames)
	}
	// Output:
	// 4 of 4
	// 4 of 1024
}

func ExamplePool_Stats() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	for range 4 {
		g, err := f.Read(ctx, 3)
		panicOn(err)
		g.Release()
	}

	s := p.Stats() // fmt.Println(s) prints all of it
	fmt.Println(s.Hits, s.Misses, s.HitRatio())
	// Output: 3 1 0.75
}

func ExamplePool_AllFrames() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Write(ctx, 3)
	panicOn(err)
	defer g.Release()

	for frame := range p.AllFrames() {
		fmt.Println(frame.File.Name(), "page", frame.Page, "pins", frame.Pins, "dirty", frame.Dirty)
	}
	// Output: data page 3 pins 1 dirty true
}

func ExamplePool_Files() {
	_, p, _, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	for f := range p.Files() {
		s := f.Stats()
		fmt.Printf("%s: %d of %d pages resident\n", s.Name, s.Resident, s.Pages)
	}
	// Output: data: 0 of 16 pages resident
}

func ExamplePool_Record() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	stop, err := p.Record(os.Stdout)
	panicOn(err)
	r, err := f.Read(ctx, 3)
	panicOn(err)
	r.Release()
	w, err := f.Write(ctx, 9)
	panicOn(err)
	w.Release()
	panicOn(stop())
	// Output:
	// file,page,op
	// 0,3,r
	// 0,9,w
}

func ExamplePool_Check() {
	ctx, p, _, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	// At the end of an engine's test:
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	fmt.Println(p.Check(ctx), "leaked:", p.Stats().Pinned)
	// Output: <nil> leaked: 0
}

func ExamplePool_Shutdown() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	forgotten, err := f.Read(ctx, 3)
	panicOn(err)

	soon, cancel := context.WithTimeout(ctx, time.Millisecond)
	defer cancel()
	fmt.Println(errors.Is(p.Shutdown(soon), pool.ErrPinned)) // its text names the page

	forgotten.Release()
	fmt.Println(p.Shutdown(ctx))
	// Output:
	// true
	// <nil>
}

func ExamplePool_Abort() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Append(ctx)
	panicOn(err)
	g.Release()

	panicOn(p.Abort(ctx)) // as a crash would, for a test of recovery
	fmt.Println("written:", p.Stats().Writes.Pages)
	// Output: written: 0
}

func ExamplePageError() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	_, err := f.Read(ctx, 99)
	if e, ok := errors.AsType[*pool.PageError](err); ok {
		fmt.Println(e.Op, e.File, e.Page, errors.Is(e, pool.ErrOutOfRange))
	}
	// Output: read data 99 true
}
