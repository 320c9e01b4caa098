package pool

import (
	"context"

	"github.com/pagepool/pagepool/latch"
)

// A hold is one pin on a page, with or without a latch.
type hold struct {
	ticket ticket // empty outside race builds
	file   *File  // nil: nothing is held
	page   PageNo
	frame  uint32
}

func (f *File) hold(i uint32, n PageNo, m latch.Mode) hold {
	return hold{ticket: f.pool.ledger.issue(f, i, m), file: f, page: n, frame: i}
}

func (h *hold) data() []byte {
	h.audit("Data")
	if h.file == nil {
		return nil
	}
	return h.file.data(h.frame)
}

// must returns the file of a hold that has to be live for the method to mean anything.
func (h *hold) must(method string) *File {
	h.audit(method)
	if h.file == nil {
		panic("pagepool: " + method + " on a guard that holds no page")
	}
	return h.file
}

func (h *hold) latch() *latch.Latch { return &h.file.pool.frames[h.frame].Latch }

// move returns the hold and leaves h empty.
func (h *hold) move() hold {
	moved := *h
	h.file = nil
	return moved
}

// convert hands the hold on after its latch has changed to mode m.
func (h *hold) convert(m latch.Mode) hold {
	h.file.pool.ledger.convert(h, m)
	return h.move()
}

func (h *hold) release(m latch.Mode) {
	if h.file == nil {
		return
	}
	p := h.file.pool
	misuse := p.ledger.redeem(h, m)
	h.file = nil
	if p.watcher != nil {
		p.watcher.Released(h.frame)
	}
	p.unpin(h.frame, m)
	if misuse != "" {
		panic(misuse)
	}
}

// A ReadGuard holds a pin and the shared latch of one page. The zero guard
// holds nothing.
//
// Guards are values, and assigning one hands it over: only one copy may be
// used afterwards. [ReadGuard.Move] makes that safe. In race builds, using a
// stale copy or changing the page through a ReadGuard panics.
type ReadGuard struct {
	hold  hold
	lease *latch.Lease // nil: the hold is counted in the latch's word
}

// Page returns the page's number.
func (g *ReadGuard) Page() PageNo { return g.hold.page }

// Data returns the page's bytes. They are valid until Release, and must not be changed.
func (g *ReadGuard) Data() []byte { return g.hold.data() }

// Release gives the page back. A second call does nothing, so a deferred call
// and an early one mix.
func (g *ReadGuard) Release() {
	if g.lease == nil {
		g.hold.release(latch.Shared)
		return
	}
	p := g.hold.file.pool
	misuse := p.ledger.redeem(&g.hold, latch.Shared)
	if l := &p.frames[g.hold.frame].Latch; !l.EndLease(g.lease) { // endLease, without the call
		l.Release(latch.Shared)
	}
	g.hold.file, g.lease = nil, nil
	p.freed.fire()
	if misuse != "" {
		panic(misuse)
	}
}

// Move returns the guard and leaves g holding nothing. Latch coupling reads:
//
//	parent.Release()
//	parent = child.Move()
func (g *ReadGuard) Move() ReadGuard {
	lease := g.lease
	g.lease = nil
	return ReadGuard{g.hold.move(), lease}
}

// Version returns a token with which to tell, after Release, whether the page has changed.
func (g *ReadGuard) Version() Version {
	f := g.hold.must("Version")
	v, _ := g.hold.latch().Observe(0)
	return Version{file: f, page: g.hold.page, frame: g.hold.frame, seen: v}
}

// Upgrade trades g for a [WriteGuard] once the other readers have left. No
// writer comes in between, so what was read still holds. After an error, such
// as [ErrUpgradeConflict], g still holds the page.
//
// Upgrading counts as taking the page anew in the caller's latch order: with a
// later page held, use [ReadGuard.TryUpgrade].
func (g *ReadGuard) Upgrade(ctx context.Context) (WriteGuard, error) {
	return g.upgrade(func(p *Pool, l *latch.Latch) error {
		p.counts.latchWaits.Inc()
		bound, unbind := p.bind(ctx)
		defer unbind()
		return interrupted(bound, l.Upgrade(bound))
	})
}

// TryUpgrade is [ReadGuard.Upgrade] that fails with [ErrWouldBlock] if the
// page has other readers.
func (g *ReadGuard) TryUpgrade() (WriteGuard, error) {
	return g.upgrade(func(*Pool, *latch.Latch) error { return ErrWouldBlock })
}

func (g *ReadGuard) upgrade(contended func(*Pool, *latch.Latch) error) (WriteGuard, error) {
	f, l := g.hold.must("Upgrade"), g.hold.latch()
	if g.lease != nil {
		l.Unbias()
		g.lease = nil
	}
	err := f.writable()
	if err == nil && !l.TryUpgrade() {
		err = contended(f.pool, l)
	}
	if err != nil {
		return WriteGuard{}, f.pageError("upgrade", g.hold.page, err)
	}
	f.record(g.hold.page, latch.Exclusive)
	return f.writeGuard(g.hold.convert(latch.Exclusive)), nil
}

// A WriteGuard holds a pin and the exclusive latch of one page, and is handed
// over like a [ReadGuard]. There is no rollback: whatever is in the page at
// Release stays, also after a panic.
type WriteGuard struct {
	hold     hold
	wasClean bool // and nothing but the holder has changed it since
}

// Page returns the page's number.
func (g *WriteGuard) Page() PageNo { return g.hold.page }

// Data returns the page's bytes. They are valid until Release.
func (g *WriteGuard) Data() []byte { return g.hold.data() }

// Release gives the page back. A second call does nothing.
func (g *WriteGuard) Release() { g.hold.release(latch.Exclusive) }

// ReleaseUnchanged is Release with the promise that the holder changed nothing,
// which spares a page that was clean its write. It neither rolls back nor clears
// earlier changes, and pages from Append and Overwrite stay dirty.
func (g *WriteGuard) ReleaseUnchanged() {
	if g.hold.file != nil && g.wasClean {
		g.hold.must("ReleaseUnchanged").unmarkDirty(g.hold.frame)
	}
	g.Release()
}

// Move returns the guard and leaves g holding nothing.
func (g *WriteGuard) Move() WriteGuard { return WriteGuard{g.hold.move(), g.wasClean} }

// SetLSN says that the page must not be written before the log is durable up to
// lsn; see [Options.FlushLog]. The page keeps the highest value.
func (g *WriteGuard) SetLSN(lsn LSN) {
	fr := &g.hold.must("SetLSN").pool.frames[g.hold.frame]
	fr.LSN = max(fr.LSN, uint64(lsn))
}

// Downgrade trades g for a [ReadGuard]. No writer comes in between.
func (g *WriteGuard) Downgrade() ReadGuard {
	g.hold.must("Downgrade")
	h := g.hold.convert(latch.Shared)
	h.latch().Downgrade()
	return ReadGuard{hold: h}
}

// A Pin keeps a page in the pool with no latch, as a cursor or a tree's root
// needs. Requests for the page are hits meanwhile; others may change it, and
// the pool may write it. It is handed over like a [ReadGuard].
type Pin struct{ hold hold }

// Page returns the page's number.
func (p *Pin) Page() PageNo { return p.hold.page }

// Read latches the page as [File.Read] does. The guard and the pin are
// released separately.
func (p *Pin) Read(ctx context.Context) (ReadGuard, error) {
	return p.hold.must("Read").Read(ctx, p.hold.page)
}

// Write latches the page as [File.Write] does.
func (p *Pin) Write(ctx context.Context) (WriteGuard, error) {
	return p.hold.must("Write").Write(ctx, p.hold.page)
}

// Release gives the pin up. A second call does nothing.
func (p *Pin) Release() { p.hold.release(latch.Pin) }

// Move returns the pin and leaves p holding nothing.
func (p *Pin) Move() Pin { return Pin{p.hold.move()} }
