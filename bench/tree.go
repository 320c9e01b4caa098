package main

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/pagepool/pagepool/examples/btree"
	"github.com/pagepool/pagepool/pool"
)

const (
	treeFill = 0.9
	// An entry's key is a page's number, and its value the page's first words.
	valueSize = 32
)

var treeWorkload = workload{
	name:    "btree",
	title:   "Lookups among a million resident entries, Zipf 0.99, 2 goroutines",
	metrics: []metric{millions, allocsPerOp},
	goals:   []goal{{of: "btree", over: "bbolt, 1,024 a transaction"}, {of: "btree", over: "bbolt, 1 a transaction"}},
	prepare: func(e *env) []contender {
		count, dir := e.scaled(1_000_000), must(os.MkdirTemp(e.dir, "trees-"))
		e.onClose(func() error { return os.RemoveAll(dir) })
		entries := func(yield func(k, v []byte) bool) {
			for n := range count {
				value := make([]byte, valueSize) // bbolt keeps it until the commit
				fill(value, keyAt(n, 0).pageStart())
				if !yield(treeKey(nil, keyAt(n, 0)), value) {
					return
				}
			}
		}
		s := e.open(dataFile{path: filepath.Join(dir, "btree")}, count/32+64, pool.FileOptions{Create: true})
		ours := treeLookups(must(btree.BulkLoad(ctx, s.file, entries, treeFill)))
		check(s.file.Sync(ctx))

		db := must(bbolt.Open(filepath.Join(dir, "bbolt"), 0o600, &bbolt.Options{PageSize: pageSize}))
		e.onClose(db.Close)
		check(db.Update(func(tx *bbolt.Tx) error {
			b, err := tx.CreateBucket(bucket)
			if err != nil {
				return err
			}
			b.FillPercent = treeFill
			for k, v := range entries {
				err = errors.Join(err, b.Put(k, v))
			}
			return err
		}))

		for _, a := range []access{ours, boltLookups(db, hitBatch)} {
			check(a(&worker{page: make([]byte, pageSize)}, firstPages(count))) // brings every page in
		}
		keys := e.skewed(count)
		return []contender{
			s.allHits(e.steady("btree", 2, keys, ours)),
			e.steady("bbolt, 1,024 a transaction", 2, keys, boltLookups(db, hitBatch)),
			e.steady("bbolt, 1 a transaction", 2, keys, boltLookups(db, 1)),
		}
	},
}

var bucket = []byte("entries")

func treeKey(buf []byte, k key) []byte {
	return binary.BigEndian.AppendUint64(buf[:0], uint64(k.page()))
}

func (k key) inValue(value []byte) bool {
	return len(value) == valueSize && (k - k%wordsPerPage + k%(valueSize/8)).in(value)
}

func treeLookups(t *btree.Tree) access {
	return func(w *worker, keys []key) error {
		for _, k := range keys {
			value, _, err := t.Get(ctx, treeKey(w.page, k), w.page[64:64])
			if err != nil {
				return err
			}
			if !k.inValue(value) {
				return k.wrong()
			}
		}
		return nil
	}
}

// boltLookups reuses a cursor within a transaction, which spares Get's allocations.
func boltLookups(db *bbolt.DB, perTransaction int) access {
	return func(w *worker, keys []key) error {
		for batch := range slices.Chunk(keys, perTransaction) {
			err := db.View(func(tx *bbolt.Tx) error {
				c := tx.Bucket(bucket).Cursor()
				for _, k := range batch {
					if _, value := c.Seek(treeKey(w.page, k)); !k.inValue(value) {
						return k.wrong()
					}
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
}
