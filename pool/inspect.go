package pool

import (
	"iter"

	"github.com/pagepool/pagepool/iofile"
)

// FrameInfo describes one resident page.
type FrameInfo struct {
	Frame int // the frame's number
	File  *File
	Page  PageNo
	Pins  int // guards and pins, and requests that wait for the latch
	Dirty bool
}

// AllFrames yields the frames that hold a page. It takes no lock and holds nothing,
// so it is no snapshot: pages come and go while it runs.
func (p *Pool) AllFrames() iter.Seq[FrameInfo] {
	return func(yield func(FrameInfo) bool) {
		for _, i := range *p.inService.Load() {
			if info, ok := p.describe(i); ok && !yield(info) {
				return
			}
		}
	}
}

func (p *Pool) describe(i uint32) (FrameInfo, bool) {
	fr := &p.frames[i]
	for {
		before, _ := fr.Latch.Observe(0)
		s := fr.Latch.State()
		if !s.IsOpen() {
			return FrameInfo{}, false
		}
		f, n := p.pageIn(i)
		// The key changes only after a claim has changed the version.
		if after, _ := fr.Latch.Observe(0); after == before {
			return FrameInfo{Frame: int(i), File: f, Page: n, Pins: fr.Latch.Pins(), Dirty: s.Has(dirty)}, f != nil
		}
	}
}

// FileStats describe one file's share of a pool.
type FileStats struct {
	Name     string
	Mode     iofile.Mode // Direct or Buffered; ModeAuto for a user's store
	Pages    PageNo
	Resident int
	Dirty    int
	SyncErr  error `json:"-"` // matches [ErrSyncFailed] once a sync has failed
}

// Files yields the open files.
func (p *Pool) Files() iter.Seq[*File] { return p.files.all() }

// Stats takes no lock, and costs the same for a file of any size.
func (f *File) Stats() FileStats {
	s := FileStats{Name: f.name, Mode: f.disk.mode(), Pages: f.Pages(), SyncErr: f.disk.failure.Load()}
	for k := range f.shards {
		s.Resident += int(f.shards[k].pages.Load())
		s.Dirty += int(f.shards[k].dirt.Load())
	}
	return s
}
