package pool

import (
	"slices"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/policy"
)

const (
	// maxCluster bounds the dirty neighbours that go along with a victim.
	maxCluster = 64
	// minClusterFrames is the smallest pool that can spare frames for that.
	minClusterFrames = 16
)

// clusterSize leaves room for one cluster to fill while others are being written.
func (p *Pool) clusterSize() int {
	if frames := p.capacity(); frames >= minClusterFrames {
		return min(maxCluster, frames/2, max(frames/4, minClusterFrames), p.pagesIn(callBytes))
	}
	return 1
}

// A streak is the latest run of a file's pages that turned dirty in ascending
// order. A policy that resists scans would evict each such page at once, for a
// write of its own. So the streak is cut into clusters, which are written whole,
// and the one that is still filling is the last choice for a victim.
//
// It is only a hint: concurrent writers may leave it wrong.
type streak struct {
	first, end aligned.Uint64
	grewAt     aligned.Uint64 // in evictions
}

func (f *File) extendStreak(n PageNo) {
	s := &f.streak
	if s.end.Swap(uint64(n)+1) != uint64(n) {
		s.first.Store(uint64(n))
	} else {
		s.grewAt.Store(f.pool.counts.evictions.Load())
	}
}

// clusterOf returns the part of the streak that page n is in, if any.
func (f *File) clusterOf(n PageNo) (from, to PageNo, filling bool) {
	s, p := &f.streak, f.pool
	first, end := PageNo(s.first.Load()), PageNo(s.end.Load())
	if n < first || n >= end || end-first < 2 {
		return n, n + 1, false
	}
	size := PageNo(p.clusterSize())
	from = n - (n-first)%size
	alive := p.counts.evictions.Load()-s.grewAt.Load() < uint64(p.capacity()/2)
	return from, min(from+size, end), alive && from+size > end
}

func (p *Pool) isFilling(i uint32) (filling bool) {
	if f, n := p.pageIn(i); f != nil {
		_, _, filling = f.clusterOf(n)
	}
	return filling
}

// withNeighbours adds to a list of victims the dirty pages that would cost calls
// of their own later: their clusters, and whatever adjoins a short list.
func (f *File) withNeighbours(victims []pageRef) []pageRef {
	if len(victims) == 0 {
		return nil
	}
	sortRefs(victims)
	refs, done := slices.Clone(victims), PageNo(0)
	for _, v := range victims {
		from, to, _ := f.clusterOf(v.page)
		for n := max(from, done); n < to; n++ {
			if ref, ok := f.idleDirty(n); ok && n != v.page {
				refs = append(refs, ref)
			}
		}
		done = to
	}
	sortRefs(refs)
	low, high := refs[0].page, refs[len(refs)-1].page
	return f.appendRun(f.appendRun(refs, high, 1), low, -1)
}

func (f *File) appendRun(refs []pageRef, from PageNo, step int) []pageRef {
	for n := from + PageNo(step); len(refs) < f.pool.clusterSize(); n += PageNo(step) {
		ref, ok := f.idleDirty(n)
		if !ok {
			break
		}
		refs = append(refs, ref)
	}
	return refs
}

func (f *File) idleDirty(n PageNo) (pageRef, bool) {
	i, fr := f.pool.table.Lookup(f.key(n))
	return pageRef{n, i}, fr != nil && evictability(&fr.Latch, failed) == policy.Dirty
}
