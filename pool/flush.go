package pool

import (
	"cmp"
	"context"
	"slices"

	"github.com/pagepool/pagepool/internal/yield"
	"github.com/pagepool/pagepool/latch"
)

const (
	// maxBatches in flight keep a device busy while the next is being copied.
	maxBatches = 4
	// pacedSteps is the fewest batches that a paced flush is cut into.
	pacedSteps = 32
)

// A flush writes a list of one file's pages, in batches.
type flush struct {
	file *File
	// thorough: wait for write guards and for other writes of a page, so that
	// every change made before the flush began is written. Otherwise such pages
	// are passed over.
	thorough   bool
	background bool
	// pace, if set, is called after each batch with its size, and may sleep.
	pace func(ctx context.Context, pages int) error

	gathering bool // holds the file's lock of that name
	open      *batch
	results   chan error
	inFlight  int
	depth     int
	copied    int
	err       error // the first from a batch
}

// run returns once every batch has ended, or ctx has; batches then end by
// themselves. A failed batch does not stop the others.
func (w *flush) run(ctx context.Context, refs []pageRef) error {
	if len(refs) == 0 {
		return nil
	}
	sortRefs(refs)
	refs = slices.Compact(refs)
	// Frames being written cannot be evicted, so half the pool is left to misses.
	p := w.file.pool
	half := max(p.capacity()/2, 1)
	size := min(p.pagesIn(callBytes), half)
	if w.pace != nil {
		size = min(size, len(refs)/pacedSteps+1)
	}
	w.depth = min(half/size, maxBatches)
	w.results = make(chan error, w.depth)

	defer w.endGathering()
	for k, ref := range refs {
		if !w.thorough && !w.gathering && len(refs) > 1 {
			w.file.gathering.Lock()
			w.gathering = true
		}
		copyable, err := w.latchForCopy(ctx, ref)
		if err != nil {
			return err
		}
		if !copyable {
			continue
		}
		if w.open == nil {
			w.open = w.file.newBatch(min(size, len(refs)-k), w.background)
		}
		w.open.add(ref)
		p.frames[ref.frame].Latch.Release(latch.Copy)
		w.copied++
		if len(w.open.refs) == cap(w.open.refs) {
			if err := w.submit(ctx); err != nil {
				return err
			}
		}
	}
	if err := cmp.Or(w.submit(ctx), w.drainTo(ctx, 0)); err != nil {
		return err
	}
	return w.err
}

func (w *flush) endGathering() {
	if w.gathering {
		w.gathering = false
		w.file.gathering.Unlock()
	}
}

// submit sends the open batch off, and waits until there is room for another.
func (w *flush) submit(ctx context.Context) error {
	w.endGathering()
	b := w.open
	if b == nil {
		return nil
	}
	w.open = nil
	w.inFlight++
	pages := len(b.refs)
	spawn(w.results, func() error { return b.write(ctx) })
	if w.pace != nil {
		if err := w.pace(ctx, pages); err != nil {
			return err
		}
	}
	return w.drainTo(ctx, w.depth-1)
}

func (w *flush) drainTo(ctx context.Context, inFlight int) error {
	for ; w.inFlight > inFlight; w.inFlight-- {
		err := awaitResult(ctx, w.results)
		if stop := reason(ctx); err != nil && stop != nil {
			return stop
		}
		w.err = cmp.Or(w.err, err)
	}
	return nil
}

// latchForCopy takes the writing flag and the Copy latch of a page that is still
// dirty. Before any wait it submits the open batch: whoever holds the page may be
// waiting for one of those frames. So after an error no batch is open.
func (w *flush) latchForCopy(ctx context.Context, ref pageRef) (bool, error) {
	p, key := w.file.pool, w.file.key(ref.page)
	fr := &p.frames[ref.frame]
	for {
		s := fr.Latch.State()
		if !s.Has(dirty) || !fr.Holds(key) {
			return false, nil
		}
		yield.Point()
		if s.IsOpen() && !s.Has(writing) {
			if !fr.Latch.ChangeFrom(s, writing, 0) {
				continue
			}
			// The flag keeps the frame from being reused, so now its key is firm.
			if !fr.Holds(key) || p.files.get(key.File) != w.file {
				p.unreserve(ref.frame)
				return false, nil
			}
			if _, ok := fr.Latch.Try(latch.Copy); ok {
				return p.keepIfDirty(ref.frame), nil
			}
			if w.thorough && w.open == nil {
				return w.awaitWriter(ctx, ref.frame)
			}
			p.unreserve(ref.frame)
		}
		var err error
		switch {
		case !w.thorough:
			return false, nil
		case w.open != nil:
			err = w.submit(ctx)
		default:
			err = p.awaitTransit(ctx, ref.frame, key, writing)
		}
		if err != nil {
			return false, err
		}
	}
}

func (w *flush) awaitWriter(ctx context.Context, i uint32) (bool, error) {
	p := w.file.pool
	if err := p.frames[i].Latch.Acquire(ctx, latch.Copy); err != nil {
		p.unreserve(i)
		return false, interrupted(ctx, err)
	}
	return p.keepIfDirty(i), nil
}

// keepIfDirty lets go of a page that its last writer released unchanged.
func (p *Pool) keepIfDirty(i uint32) bool {
	l := &p.frames[i].Latch
	if l.State().Has(dirty) {
		return true
	}
	l.Release(latch.Copy)
	p.unreserve(i)
	return false
}

func (p *Pool) unreserve(i uint32) {
	p.frames[i].Latch.Change(0, writing)
	p.announce(i)
}

// writeVictim writes the page in frame i, if it is still dirty and has no writer.
func (p *Pool) writeVictim(ctx context.Context, i uint32, withNeighbours bool) error {
	f, n := p.pageIn(i)
	if f == nil {
		return nil
	}
	refs := []pageRef{{n, i}}
	if withNeighbours {
		refs = f.withNeighbours(refs)
	}
	return (&flush{file: f}).run(ctx, refs)
}
