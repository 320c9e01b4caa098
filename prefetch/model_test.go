package prefetch_test

import (
	"container/list"
	"math/rand/v2"

	"github.com/pagepool/pagepool/prefetch"
)

// A model is an LRU pool over one file that does what a detector says.
type model struct {
	prefetch.Detector
	filePages uint64
	frames    int
	maxWindow int
	take      int // the most pages accepted from one Run; 0 means all

	order    list.List
	resident map[uint64]*list.Element

	misses, issued, used int
	reads                int // calls on the store; adjacent pages share one
	longest              int // the largest Run
}

type frame struct {
	page   uint64
	unused bool
}

func newModel(filePages uint64, frames, maxWindow int) *model {
	return &model{filePages: filePages, frames: frames, maxWindow: maxWindow, resident: map[uint64]*list.Element{}}
}

func (m *model) access(page uint64) {
	e := m.resident[page]
	if e == nil {
		m.misses++
		m.reads++
		m.load(frame{page: page})
		m.readAhead(m.Miss(page, m.maxWindow))
		return
	}
	m.order.MoveToBack(e)
	if f := e.Value.(*frame); f.unused {
		f.unused = false
		m.used++
		m.readAhead(m.Used(page, m.maxWindow))
	}
}

func (m *model) load(f frame) {
	if len(m.resident) == m.frames {
		victim := m.order.Remove(m.order.Front()).(*frame)
		delete(m.resident, victim.page)
		if victim.unused {
			m.Wasted(victim.page)
		}
	}
	m.resident[f.page] = m.order.PushBack(&f)
}

func (m *model) readAhead(r prefetch.Run) {
	m.longest = max(m.longest, r.Count)
	if m.take > 0 {
		r.Count = min(r.Count, m.take)
	}
	merge := false
	for _, page := range pagesOf(r) {
		if page >= m.filePages || m.resident[page] != nil {
			merge = false
			continue
		}
		if !merge {
			m.reads++
		}
		merge = r.Stride == 1 || r.Stride == -1
		m.issued++
		m.load(frame{page: page, unused: true})
	}
}

// walk accesses count pages from first.
func (m *model) walk(first uint64, stride int64, count int) {
	for _, page := range pagesOf(prefetch.Run{First: first, Stride: stride, Count: count}) {
		m.access(page)
	}
}

func pagesOf(r prefetch.Run) []uint64 {
	pages := make([]uint64, r.Count)
	for i := range pages {
		pages[i] = r.First + uint64(int64(i)*r.Stride)
	}
	return pages
}

func newRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }
