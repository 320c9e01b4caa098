package btree

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/pagepool/pagepool/pool"
)

// BulkLoad builds a tree in the empty file f from entries in strictly ascending
// key order, whose slices it does not keep. Nodes are filled up to the share
// fill, above 0 and at most 1; what is left is room for later entries. A load
// that fails truncates the file again.
func BulkLoad(ctx context.Context, f *pool.File, entries iter.Seq2[[]byte, []byte], fill float64) (*Tree, error) {
	if !(fill > 0 && fill <= 1) {
		return nil, fmt.Errorf("btree: %w: fill is %v, and must be above 0 and at most 1", pool.ErrInvalid, fill)
	}
	if f.Pages() > 0 {
		return nil, fmt.Errorf("btree: %w: %s is not empty", pool.ErrInvalid, f.Name())
	}
	if err := checkPageSize(f); err != nil {
		return nil, err
	}
	l := loader{
		tree: &Tree{f},
		// The pages go through a small ring of frames, and other files keep theirs.
		cursor: f.Cursor(pool.OnePass),
		spare:  int((1 - fill) * float64(f.DataSize()-headerSize)),
	}
	if err := l.load(ctx, entries); err != nil {
		return nil, errors.Join(err, f.Truncate(context.WithoutCancel(ctx), 0))
	}
	return l.tree, nil
}

type loader struct {
	tree   *Tree
	cursor *pool.Cursor
	spare  int // the bytes to leave free in each node
}

// A link is an entry of an inner node.
type link struct {
	key  []byte
	page pool.PageNo
}

func (l *loader) load(ctx context.Context, entries iter.Seq2[[]byte, []byte]) error {
	f := l.tree.file
	if err := f.Truncate(ctx, root+1); err != nil { // keeps the root's place
		return err
	}
	for level := 0; ; level++ {
		links, err := l.writeLevel(ctx, level, entries)
		if err != nil {
			return err
		}
		if len(links) == 1 {
			return l.moveToRoot(ctx, links[0].page)
		}
		entries = func(yield func(key, value []byte) bool) {
			for _, link := range links {
				if !yield(link.key, childValue(link.page)) {
					return
				}
			}
		}
	}
}

// writeLevel appends the nodes of one level, and returns the entries of the next.
func (l *loader) writeLevel(ctx context.Context, level int, entries iter.Seq2[[]byte, []byte]) ([]link, error) {
	g, err := l.cursor.Append(ctx)
	if err != nil {
		return nil, err
	}
	defer g.Release()
	n := node(g.Data())
	n.reset(level)
	links := []link{{nil, g.Page()}}
	for key, value := range entries {
		if err := l.tree.checkSize(key, value); err != nil {
			return nil, err
		}
		if last := n.count() - 1; last >= 0 && bytes.Compare(key, n.key(last)) <= 0 {
			return nil, fmt.Errorf("%w: %q follows %q", ErrUnsorted, key, n.key(last))
		}
		// At least two entries to a node make each level smaller than the last.
		if n.count() >= 2 && n.free()-entrySize(key, value) < l.spare {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			next, err := l.cursor.Append(ctx)
			if err != nil {
				return nil, err
			}
			n.setNext(next.Page())
			g.Release()
			g = next.Move()
			n = g.Data()
			n.reset(level)
			links = append(links, link{bytes.Clone(key), g.Page()})
		}
		n.insert(n.count(), key, value)
	}
	return links, nil
}

// moveToRoot moves the top node, which is the file's last page, to the root's place.
func (l *loader) moveToRoot(ctx context.Context, page pool.PageNo) error {
	f := l.tree.file
	g, err := f.Overwrite(ctx, root)
	if err != nil {
		return err
	}
	defer g.Release()
	top, err := f.Read(ctx, page)
	if err != nil {
		return err
	}
	copy(g.Data(), top.Data())
	top.Release()
	g.Release()
	return f.Truncate(ctx, page)
}
