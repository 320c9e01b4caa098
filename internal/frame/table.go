package frame

import (
	"math/bits"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/pagepool/pagepool/internal/yield"
)

const (
	partitions = 256

	// BucketsPerFrame keeps chains so short that nine hits in ten look at no
	// frame but their own.
	BucketsPerFrame = 4
)

// A Table maps pages to frames by chaining through the frames. A link is a
// frame's number plus one, so that zeroed memory is an empty table.
//
// Changes take the lock of the bucket's partition. Lookup takes none and
// writes nothing, and pays for that with answers that are only hints.
type Table struct {
	frames  []Frame
	buckets []atomic.Uint32
	seed    [2]uint64
	locks   *[partitions]partition
}

type partition struct {
	sync.Mutex
	_ [Size - 8]byte
}

// NewTable returns an empty table over frames, with a hash seed of its own.
func NewTable(frames []Frame) Table {
	return Table{
		frames:  frames,
		buckets: make([]atomic.Uint32, BucketsPerFrame*len(frames)),
		seed:    [2]uint64{rand.Uint64(), rand.Uint64()},
		locks:   new([partitions]partition),
	}
}

// bucket hashes k with two rounds of multiplication, so that strided keys
// spread as well as dense ones. Unlike a call of xxhash, it inlines.
func (t *Table) bucket(k Key) uint64 {
	const golden = 0x9e3779b97f4a7c15 // a random multiplier would cluster keys in some pools
	hi, lo := bits.Mul64(k.Page^t.seed[0], golden)
	hi, lo = bits.Mul64(hi^lo^t.seed[1]+uint64(k.File), golden)
	b, _ := bits.Mul64(hi^lo, uint64(len(t.buckets)))
	return b
}

// Lookup returns a frame that held k a moment ago, or nil. The caller must pin
// or observe the frame and then check its key again. A walk can follow a
// reused frame into another chain, so only Find can show that k is absent.
func (t *Table) Lookup(k Key) (uint32, *Frame) {
	for link := t.Chain(k); link != 0; {
		f := &t.frames[link-1]
		if f.Holds(k) {
			return link - 1, f
		}
		yield.Point()
		link = f.Next()
	}
	return 0, nil
}

// Chain returns the first link of the chain that k belongs to, and Next the
// following ones, for a hit that cannot afford the call to Lookup. A walk ends,
// because a link always leads to a frame that was inserted later.
func (t *Table) Chain(k Key) uint32 { return t.buckets[t.bucket(k)].Load() }

// Next returns the link to the next frame in f's chain, or 0.
func (f *Frame) Next() uint32 { return f.next.Load() }

// lock returns k's partition, locked, and the link in its chain that leads to
// k or else ends the chain.
func (t *Table) lock(k Key) (*partition, *atomic.Uint32) {
	b := t.bucket(k)
	p := &t.locks[b%partitions]
	p.Lock()
	at := &t.buckets[b]
	for link := at.Load(); link != 0 && !t.frames[link-1].Holds(k); link = at.Load() {
		at = &t.frames[link-1].next
	}
	return p, at
}

// Find is Lookup without false misses. It locks only if Lookup finds nothing.
func (t *Table) Find(k Key) (uint32, *Frame) {
	if i, f := t.Lookup(k); f != nil {
		return i, f
	}
	return t.Locate(k)
}

// Locate always locks, for a caller who cannot try again: its frame did hold k.
// Lookup could read the halves of a key on either side of a reuse.
func (t *Table) Locate(k Key) (uint32, *Frame) {
	p, at := t.lock(k)
	link := at.Load()
	p.Unlock()
	if link == 0 {
		return 0, nil
	}
	return link - 1, &t.frames[link-1]
}

// Insert maps k to frame i, which the caller owns, unless k is mapped already.
// It goes at the end of its chain: pages that have stayed longer are hotter.
func (t *Table) Insert(k Key, i uint32) bool {
	p, at := t.lock(k)
	defer p.Unlock()
	if at.Load() != 0 {
		return false
	}
	f := &t.frames[i]
	f.next.Store(0)
	f.page.Store(k.Page)
	f.file.Store(k.File)
	yield.Point()
	at.Store(i + 1)
	return true
}

// Delete unmaps frame i, which the caller owns. The frame keeps its link, so
// that a walk standing on it can go on.
func (t *Table) Delete(i uint32) {
	f := &t.frames[i]
	p, at := t.lock(f.Key())
	defer p.Unlock()
	if at.Load() != i+1 {
		panic("frame: delete of a frame that is not in the table")
	}
	at.Store(f.next.Load())
	yield.Point()
	f.file.Store(0)
}
