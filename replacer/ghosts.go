package replacer

import (
	"math"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/yield"
)

const (
	ghostWays        = 8 // the entries of a set, which fill one cache line
	ghostPayloadBits = 40
	ghostPayloadMask = 1<<ghostPayloadBits - 1
)

// ghostTable remembers a few bits about pages that were evicted. It is a
// set-associative cache in which an entry is one word: a fingerprint of the
// key, never zero, above the payload. Each change is one atomic step, so the
// table needs no lock and a payload is never seen under another fingerprint.
//
// It gives hints, not facts. It may lose a ghost early, in a crowded set or to
// a concurrent put, and about one lookup in a million finds another key's.
type ghostTable struct {
	sets      [][ghostWays]aligned.Uint64
	inUse     atomic.Uint32 // sets; the rest stay untouched, and so uncommitted
	perFrame  float64
	stampMask uint64
}

// newGhostTable makes a table of perFrame ghosts for each frame in service.
// The low stampBits of every payload are a time, which may wrap round; the
// other bits are the caller's.
func newGhostTable(maxFrames int, perFrame float64, stampBits uint) *ghostTable {
	g := &ghostTable{perFrame: perFrame, stampMask: 1<<stampBits - 1}
	g.sets = make([][ghostWays]aligned.Uint64, g.setsFor(maxFrames))
	g.inUse.Store(1)
	return g
}

func (g *ghostTable) setsFor(frames int) uint32 {
	return uint32(min(max(math.Ceil(float64(frames)*g.perFrame/ghostWays), 1), math.MaxInt32))
}

// resize fits the table to the number of frames in service. A new size sends
// keys to other sets, so most ghosts are forgotten.
func (g *ghostTable) resize(frames int) { g.inUse.Store(g.setsFor(frames)) }

// locate takes the set and the fingerprint from different bits of one hash.
func (g *ghostTable) locate(key uint64) (set *[ghostWays]aligned.Uint64, fingerprint uint64) {
	hash := scramble(key)
	return &g.sets[scaleTo(hash, int(g.inUse.Load()))], hash<<ghostPayloadBits | 1<<ghostPayloadBits
}

// put remembers the low ghostPayloadBits of payload for key. It takes the place
// of the key's earlier ghost, or else an empty entry, or else the entry of the
// set whose stamp lies furthest before now.
func (g *ghostTable) put(key, payload, now uint64) {
	set, fingerprint := g.locate(key)
	way, oldest := 0, uint64(0)
	for i := range set {
		entry := set[i].Load()
		if entry&^ghostPayloadMask == fingerprint {
			way = i
			break
		}
		age := elapsed(entry, now, g.stampMask)
		if entry == 0 {
			age = math.MaxUint64
		}
		if age > oldest {
			way, oldest = i, age
		}
	}
	yield.Point()
	set[way].Store(fingerprint | payload&ghostPayloadMask)
}

// take removes the ghost of key and returns its payload.
func (g *ghostTable) take(key uint64) (payload uint64, ok bool) {
	set, fingerprint := g.locate(key)
	for i := range set {
		if entry := set[i].Load(); entry&^ghostPayloadMask == fingerprint {
			yield.Point()
			set[i].CompareAndSwap(entry, 0) // fails only if the ghost is gone already
			return entry & ghostPayloadMask, true
		}
	}
	return 0, false
}

// elapsed is the time from then to now on a clock that wraps round at mask.
// Another goroutine may have read the clock later than the caller did, so a
// stamp slightly ahead of now counts as new rather than as ancient.
func elapsed(then, now, mask uint64) uint64 {
	if age := (now - then) & mask; age <= mask-mask>>6 {
		return age
	}
	return 0
}
