package pool_test

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/pool"
)

func ExamplePool_Open() {
	path, remove := examplePath()
	defer remove()
	p, err := pool.New(pool.Options{Frames: 64})
	panicOn(err)

	f, err := p.Open(path, pool.FileOptions{Create: true, Checksums: true, DoubleWrite: true})
	panicOn(err)
	fmt.Println(f.Pages(), "pages with", f.DataSize(), "bytes of data")

	_, err = p.Open(path, pool.FileOptions{})
	fmt.Println(errors.Is(err, iofile.ErrLocked))
	panicOn(p.Close())
	// Output:
	// 0 pages with 4088 bytes of data
	// true
}

// loggedStore is the smallest Store: an os.File lacks only Size. One over a
// network has the same six methods.
type loggedStore struct{ *os.File }

func (s loggedStore) Size() (int64, error) {
	info, err := s.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (s loggedStore) WriteAt(b []byte, off int64) (int, error) {
	fmt.Println("write", len(b), "bytes at", off)
	return s.File.WriteAt(b, off)
}

func ExamplePool_Attach() {
	path, remove := examplePath()
	defer remove()
	file, err := os.Create(path)
	panicOn(err)
	p, err := pool.New(pool.Options{Frames: 64})
	panicOn(err)

	f, err := p.Attach(loggedStore{file}, pool.FileOptions{Name: "remote"})
	panicOn(err)
	for range 3 {
		g, err := f.Append(context.Background())
		panicOn(err)
		g.Release()
	}
	panicOn(p.Close()) // merges the adjacent pages, syncs, and closes the store
	// Output: write 12288 bytes at 0
}

func ExampleFile_Sync() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Write(ctx, 3)
	panicOn(err)
	g.Data()[0] = 42
	g.Release() // first, because Sync waits for write guards

	panicOn(f.Sync(ctx))
	fmt.Println("resident:", f.Stats().Resident, "dirty:", f.Stats().Dirty)
	// Output: resident: 1 dirty: 0
}

// A copy-on-write engine commits by syncing its data, and then its meta page.
func ExampleFile_SyncRange() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	root, err := f.Append(ctx)
	panicOn(err)
	newRoot := root.Page()
	root.Release()
	panicOn(f.Sync(ctx))

	meta, err := f.Write(ctx, 0)
	panicOn(err)
	meta.Data()[0] = byte(newRoot)
	meta.Release()
	panicOn(f.SyncRange(ctx, 0, 1))
	fmt.Println("syncs:", p.Stats().Syncs.Calls)
	// Output: syncs: 2
}

func ExampleFile_Flush() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Append(ctx)
	panicOn(err)
	g.Release()

	panicOn(f.Flush(ctx))
	fmt.Println("written:", p.Stats().Writes.Pages, "syncs:", p.Stats().Syncs.Calls)
	// Output: written: 1 syncs: 0
}

func ExampleFile_Evict() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Write(ctx, 3)
	panicOn(err)
	g.Data()[0] = 42
	g.Release()

	panicOn(f.Evict(ctx, 3))
	fmt.Println("resident:", f.Stats().Resident, "written:", p.Stats().Writes.Pages)
	// Output: resident: 0 written: 1
}

func ExampleFile_Discard() {
	ctx, p, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Write(ctx, 3)
	panicOn(err)
	copy(g.Data(), "freed before it was ever written")
	g.Release()

	panicOn(f.Discard(ctx, 3))
	fmt.Println("resident:", f.Stats().Resident, "written:", p.Stats().Writes.Pages)
	// Output: resident: 0 written: 0
}

func ExampleFile_Truncate() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()

	panicOn(f.Truncate(ctx, 2))
	panicOn(f.Truncate(ctx, 4))
	g, err := f.Read(ctx, 3)
	panicOn(err)
	defer g.Release()
	fmt.Println(f.Pages(), g.Data()[0])
	// Output: 4 0
}

func ExampleFile_Close() {
	ctx, _, f, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := f.Read(ctx, 3)
	panicOn(err)

	fmt.Println(errors.Is(f.Close(), pool.ErrPinned)) // and the file stays open
	g.Release()
	fmt.Println(f.Close())
	// Output:
	// true
	// <nil>
}

func ExampleFile_Abort() {
	ctx, p, scratch, done := exampleFile(pool.Options{Frames: 8})
	defer done()
	g, err := scratch.Append(ctx)
	panicOn(err)
	g.Release()

	panicOn(scratch.Abort())
	fmt.Println("written:", p.Stats().Writes.Pages)
	// Output: written: 0
}

func ExampleFile_SaveWarmList() {
	path, remove := examplePath()
	defer remove()
	p, err := pool.New(pool.Options{Frames: 64})
	panicOn(err)

	// The next Open with this option loads the listed pages in the background.
	f, err := p.Open(path, pool.FileOptions{Create: true, WarmList: path + ".warm"})
	panicOn(err)
	panicOn(f.SaveWarmList())
	info, err := os.Stat(path + ".warm")
	panicOn(err)
	fmt.Println(info.Name())
	panicOn(p.Close())
	// Output: data.warm
}
