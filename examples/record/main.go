// Record writes the page accesses of a B+ tree to standard output, as a trace
// for "pagepool replay". It made sample.csv.gz:
//
//	go run ./examples/record | gzip -9n > examples/record/sample.csv.gz
//
// The workload is skewed lookups and updates, with a range scan now and then.
package main

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/pagepool/pagepool/examples/btree"
	"github.com/pagepool/pagepool/pool"
)

const (
	rows       = 100_000
	operations = 12_000
	scanEvery  = 1000
	scanRows   = 15_000
)

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "pagepool-record-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	p, err := pool.New(pool.Options{Frames: 8192})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.Close()) }() // also ends the recording

	f, err := p.Open(filepath.Join(dir, "tree"), pool.FileOptions{Create: true})
	if err != nil {
		return err
	}
	value := make([]byte, 100)
	tree, err := btree.BulkLoad(ctx, f, func(yield func(key, value []byte) bool) {
		for row := 0; row < rows && yield(key(row), value); {
			row++
		}
	}, 0.9)
	if err != nil {
		return err
	}
	if _, err := p.Record(out); err != nil {
		return err
	}
	return work(ctx, tree, value)
}

func key(row int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(row)) }

func work(ctx context.Context, tree *btree.Tree, value []byte) (err error) {
	random := rand.New(rand.NewPCG(1, 2))
	rank, byRank := rand.NewZipf(random, 1.1, 8, rows-1), random.Perm(rows)
	for op := 1; op <= operations && err == nil; op++ {
		switch row := byRank[rank.Uint64()]; {
		case op%scanEvery == 0:
			err = tree.Range(ctx, key(row), key(row+scanRows), func(_, _ []byte) error { return nil })
		case random.IntN(5) == 0:
			err = tree.Put(ctx, key(row), value)
		default:
			_, _, err = tree.Get(ctx, key(row), nil)
		}
	}
	return err
}
