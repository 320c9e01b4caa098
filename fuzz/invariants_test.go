package fuzz_test

import (
	"bytes"
	"slices"
	"testing/synctest"
)

func (m *machine) invariants() {
	if m.bubble {
		synctest.Wait()
	}
	m.ok(m.pool.Check(m.ctx))
	m.mu.Lock()
	early := m.early
	m.mu.Unlock()
	m.ok(early)

	s := m.pool.Stats()
	m.require(s.Frames == m.frames && s.Resident <= m.frames && s.Pinned == m.heldPages(),
		"%d frames, %d resident and %d pinned; want %d frames and %d pinned", s.Frames, s.Resident, s.Pinned, m.frames, m.heldPages())
	listed := slices.Collect(m.pool.Files())
	m.require(len(listed) == len(m.open), "%d files are listed, want %d", len(listed), len(m.open))
	for _, f := range m.open {
		m.require(slices.Contains(listed, f.File), "%s is not listed", f.Name())
		m.require(int(f.Pages()) == len(f.pages), "%s has %d pages, want %d", f.Name(), f.Pages(), len(f.pages))
		m.checkFrames(f)
	}
	for _, h := range m.holds {
		if h.mode != pinMode {
			m.same(h.file, h.page, h.data())
		}
	}
	for _, v := range m.versions {
		m.checkVersion(v)
	}
}

// checkFrames requires the right pins, and that whatever is not dirty is stored.
func (m *machine) checkFrames(f *file) {
	dirty := make(map[int]bool)
	for info := range m.pool.AllFrames() {
		if n := int(info.Page); info.File == f.File {
			want := m.holders(f, n, n+1, anyMode)
			m.require(info.Pins == want, "page %d of %s has %d pins, want %d", n, f.Name(), info.Pins, want)
			dirty[n] = info.Dirty
		}
	}
	if !m.bubble {
		return // the background writer may have hidden a frame
	}
	for range min(len(f.pages), 16, 64<<10/f.pageSize+1) {
		if n := m.intn(len(f.pages)); !dirty[n] {
			m.require(bytes.Equal(f.store.Peek(f.offset(n), len(f.zeros)), f.pages[n].now), "page %d of %s is neither dirty nor stored", n, f.Name())
			f.written(n)
		}
	}
}
