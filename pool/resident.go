package pool

import (
	"cmp"
	"slices"
	"sync"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/frame"
	"github.com/pagepool/pagepool/internal/yield"
	"github.com/pagepool/pagepool/latch"
)

// A shard lists some of a file's frames, so that syncing costs in proportion
// to the file's dirty pages and closing to its resident ones. A frame enters
// and leaves the table under its shard's lock.
type shard struct {
	mu           sync.Mutex
	clean, dirty frame.List   // dirty: in the order of becoming so
	pages, dirt  atomic.Int32 // the lengths of both lists, and of the second
	_            [32]byte
}

func (f *File) lockShard(i uint32) *shard {
	s := &f.shards[i%uint32(len(f.shards))]
	s.mu.Lock()
	return s
}

func (p *Pool) fileLists() frame.Lists { return frame.Lists{Frames: p.frames, Thread: frame.ByFile} }

// enter maps page n to frame i, which the caller owns, unless the page is
// mapped already or may not be. The frame stays closed.
func (f *File) enter(i uint32, n PageNo) bool {
	s := f.lockShard(i)
	defer s.mu.Unlock()
	return f.admits(n) && f.link(s, i, n)
}

func (f *File) link(s *shard, i uint32, n PageNo) bool {
	if !f.pool.table.Insert(f.key(n), i) {
		return false
	}
	f.pool.fileLists().Push(&s.clean, i)
	s.pages.Inc()
	return true
}

// linkBlank is link for a page that is not read: it also hands the caller the
// exclusive latch. Doing so under the shard's lock means that Truncate and
// Close either refuse the page first or find it pinned.
func (f *File) linkBlank(s *shard, i uint32, n PageNo) bool {
	if !f.link(s, i, n) {
		return false
	}
	f.pool.frames[i].Latch.Change(dirty|changed, 0)
	f.listDirty(s, i)
	f.pool.reopen(i, latch.Exclusive)
	return true
}

// leave unmaps frame i, which the caller has claimed or never opened.
func (f *File) leave(i uint32) {
	p, fr := f.pool, &f.pool.frames[i]
	p.ledger.forget(p, i)
	s := f.lockShard(i)
	if fr.Latch.Change(0, allFlags).Has(dirty) {
		f.listClean(s, i)
	}
	p.fileLists().Remove(&s.clean, i)
	s.pages.Dec()
	p.table.Delete(i)
	s.mu.Unlock()
	fr.LSN = 0
	p.announce(i)
}

func (f *File) listDirty(s *shard, i uint32) {
	lists := f.pool.fileLists()
	lists.Remove(&s.clean, i)
	lists.Push(&s.dirty, i)
	s.dirt.Inc()
	f.extendStreak(PageNo(f.pool.frames[i].Key().Page))
	f.pool.noteDirtyCount(f.pool.dirtyPages.Inc())
}

func (f *File) listClean(s *shard, i uint32) {
	lists := f.pool.fileLists()
	lists.Remove(&s.dirty, i)
	lists.Push(&s.clean, i)
	s.dirt.Dec()
	f.pool.dirtyPages.Dec()
}

// markDirty is called under the exclusive latch. Setting changed first keeps a
// write in flight from cleaning the page after the test for dirty.
func (f *File) markDirty(i uint32) (wasClean bool) {
	l := &f.pool.frames[i].Latch
	if l.Change(changed, 0).Has(dirty) {
		return false
	}
	yield.Point()
	s := f.lockShard(i)
	l.Change(dirty, 0)
	f.listDirty(s, i)
	s.mu.Unlock()
	return true
}

// unmarkDirty undoes a markDirty that found the page clean, under the same latch.
func (f *File) unmarkDirty(i uint32) {
	s := f.lockShard(i)
	f.pool.frames[i].Latch.Change(0, dirty|changed|failed)
	f.listClean(s, i)
	s.mu.Unlock()
}

// markWritten ends a successful write. The page turns clean unless a writer has
// had it since it was copied; then it counts as newly dirty.
func (f *File) markWritten(i uint32) {
	l := &f.pool.frames[i].Latch
	s := f.lockShard(i)
	defer s.mu.Unlock()
	for {
		state := l.State()
		yield.Point()
		if state.Has(changed) {
			f.pool.fileLists().Remove(&s.dirty, i)
			f.pool.fileLists().Push(&s.dirty, i)
			l.Change(0, writing|failed)
			return
		}
		if l.ChangeFrom(state, 0, writing|failed|dirty) {
			f.listClean(s, i)
			return
		}
	}
}

// A pageRef says where a page was when a list was made.
type pageRef struct {
	page  PageNo
	frame uint32
}

func sortRefs(refs []pageRef) {
	slices.SortFunc(refs, func(a, b pageRef) int { return cmp.Compare(a.page, b.page) })
}

// collect appends up to most pages of one of a locked shard's lists.
func (f *File) collect(refs []pageRef, list *frame.List, most int) []pageRef {
	for i := range f.pool.fileLists().All(list) {
		if most--; most < 0 {
			break
		}
		refs = append(refs, pageRef{PageNo(f.pool.frames[i].Key().Page), i})
	}
	return refs
}

// list returns the file's dirty pages, and its clean ones too if asked.
func (f *File) list(withClean bool) []pageRef {
	var refs []pageRef
	for k := range f.shards {
		s := &f.shards[k]
		refs = slices.Grow(refs, int(s.dirt.Load()))
		s.mu.Lock()
		refs = f.collect(refs, &s.dirty, frameLimit)
		if withClean {
			refs = f.collect(refs, &s.clean, frameLimit)
		}
		s.mu.Unlock()
	}
	return refs
}

func (f *File) dirtyRefs() []pageRef { return f.list(false) }

func (f *File) residentFrom(first PageNo) []pageRef {
	return slices.DeleteFunc(f.list(true), func(r pageRef) bool { return r.page < first })
}
