package fuzz_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
)

// writersIn returns how a sync of some pages must fail.
func (m *machine) writersIn(f *file, from, to int) []error {
	if m.holders(f, from, to, writeMode) > 0 {
		return blocked
	}
	return nil
}

func (m *machine) sync(f *file) {
	call, durable := f.Flush, m.intn(2) == 0
	if durable {
		call = f.Sync
	}
	if m.try(m.writersIn(f, 0, math.MaxInt), call) {
		m.stored(f, durable)
		m.require(f.Stats().Dirty == 0, "%d pages are dirty after a sync", f.Stats().Dirty)
		f.torn = f.torn && (f.fault != nil || f.doubleWrite)
	}
}

func (m *machine) syncRange(f *file) {
	first, count := m.pickRange(f)
	want := m.writersIn(f, first, first+count)
	if first+count > len(f.pages) {
		want = outOfRange
	}
	if m.try(want, func(ctx context.Context) error { return f.SyncRange(ctx, pool.PageNo(first), count) }) {
		image := m.image(f, true)
		m.require(int64(len(image)) >= min(f.offset(first+count), f.size), "the store has only %d bytes", len(image))
		m.storedRange(f, image, first, count)
	}
}

func (m *machine) checkpoint(*file) {
	var want []error
	if slices.ContainsFunc(m.holds, func(h *hold) bool { return h.mode == writeMode }) {
		want = blocked
	}
	call := oneOf(m.rng, m.pool.Checkpoint, func(ctx context.Context) error { return m.pool.CheckpointOver(ctx, time.Millisecond) })
	worked := m.try(want, call)
	for _, f := range m.open {
		if worked || want == nil && f.fault == nil && !m.logFails.Load() { // a file that fails does not stop the others
			m.stored(f, true)
		}
	}
}

func (m *machine) cut(f *file, size int64, call func(context.Context) error) {
	var want []error
	switch {
	case f.readOnly:
		want = readOnly
	case size < f.size && m.holders(f, int(size/int64(f.pageSize)), math.MaxInt, anyMode) > 0:
		want = pinned
	}
	if m.try(want, call) {
		f.truncate(size)
	}
}

func (m *machine) truncate(f *file) {
	n := oneOf(m.rng, m.intn(m.span+1), max(len(f.pages)-m.intn(3), 0))
	m.note("to %d", n)
	m.cut(f, f.offset(n), func(ctx context.Context) error { return f.Truncate(ctx, pool.PageNo(n)) })
}

// drop evicts or discards a page, and reports whether that worked.
func (m *machine) drop(f *file, n int, call func(context.Context, pool.PageNo) error) bool {
	var want []error
	switch {
	case n >= len(f.pages):
		want = outOfRange
	case m.isHeld(f, n):
		want = pinned
	}
	if !m.try(want, func(ctx context.Context) error { return call(ctx, pool.PageNo(n)) }) {
		return false
	}
	f.touch(n)
	if !f.warm { // or it may be loaded again at any time
		_, err := f.TryRead(pool.PageNo(n))
		m.fails(err, pool.ErrNotCached)
	}
	return true
}

func (m *machine) evict(f *file) {
	if n := m.pick(f); m.drop(f, n, f.Evict) {
		m.storedRange(f, m.image(f, false), n, 1)
	}
}

func (m *machine) discard(f *file) {
	if n := m.pick(f); !f.torn && m.drop(f, n, f.Discard) {
		m.require(f.revert(n, f.pageOf(m.image(f, false), n)), "page %d is stored as it never was, or was before its last write", n)
	}
}

func (m *machine) resize(*file) {
	frames := oneOf(m.rng, 1+m.intn(m.options.MaxFrames), m.options.MaxFrames, m.options.Frames)
	m.note("to %d", frames)
	var want []error
	if frames < m.heldPages() {
		want = blocked
	}
	if m.try(want, func(ctx context.Context) error { return m.orFault(m.pool.Resize(ctx, frames), want) }) {
		m.frames = frames
	}
}

func (m *machine) inject(f *file) {
	if f.local || f.fault != nil {
		return
	}
	f.fault = fmt.Errorf("the device of %s failed", f.Name())
	fault := teststore.Fault{
		Op:   oneOf(m.rng, teststore.Write, teststore.Write, teststore.Read, teststore.Read|teststore.Write|teststore.Truncate),
		Rate: oneOf(m.rng, 0, 0.3), Seed: m.rng.Uint64(), Err: f.fault, Short: m.intn(3) == 0,
	}
	store := f.store
	if f.doubleWrite && m.intn(3) == 0 {
		store = f.side
	}
	m.note("%+v, side file %t", fault, store == f.side)
	f.torn = f.torn || fault.Short || f.doubleWrite
	store.Inject(fault)
}

var errLog = errors.New("the log failed")

func (m *machine) failLog(*file) { m.logFails.Store(true) }

func (m *machine) heal(f *file) {
	m.logFails.Store(false)
	if f.fault != nil {
		f.store.Heal()
		f.side.Heal()
		f.fault = nil
	}
}

// interrupt ends a call's context during its first I/O, which then goes on
// beside the next steps.
func (m *machine) interrupt(f *file) {
	if m.releaseAll(); len(f.pages) == 0 {
		return
	}
	ctx, cancel := context.WithCancel(m.ctx)
	defer cancel()
	m.onIO.Store(&cancel)
	defer m.onIO.Store(nil)
	n, frames := m.intn(len(f.pages)), 1+m.intn(m.frames)
	check := func(data []byte) error {
		m.same(f, n, data)
		return nil
	}
	var err error
	switch m.intn(6) {
	case 0, 1:
		err = f.View(ctx, pool.PageNo(n), check)
	case 2:
		err = f.Scan(ctx, pool.PageNo(n), len(f.pages)-n, func(at pool.PageNo, data []byte) error {
			n = int(at)
			return check(data)
		})
	case 3:
		if err = f.Sync(ctx); err == nil {
			m.stored(f, true)
		}
	case 4:
		if err = m.pool.Checkpoint(ctx); err == nil {
			m.stored(f, true)
		}
	default:
		if err = m.pool.Resize(ctx, frames); err == nil {
			m.frames = frames
		}
	}
	if !errors.Is(err, context.Canceled) {
		m.worked(err)
	}
}

// calm removes every hold and fault.
func (m *machine) calm() {
	m.releaseAll()
	for _, f := range m.open {
		m.heal(f)
	}
}

// failSync requires that a failed sync is never followed by one that succeeds.
func (m *machine) failSync(f *file) {
	if f.local || f.readOnly || f.torn || len(f.pages) == 0 {
		return
	}
	m.calm()
	h := m.take(f, f, m.intn(len(f.pages)), writeMode)
	m.change(f, &h.write)
	h.changed = true
	f.store.Inject(teststore.Fault{Op: teststore.Sync, Keep: true})
	m.release(h)
	m.fails(f.Sync(m.ctx), pool.ErrSyncFailed)
	f.store.Heal()
	_, err := f.Write(m.ctx, 0)
	for _, err := range []error{err, f.Sync(m.ctx), f.Stats().SyncErr, m.pool.Checkpoint(m.ctx), f.Close()} {
		m.fails(err, pool.ErrSyncFailed)
	}
	m.reopen(f, false)
}

// corrupt damages a stored page, which must not be served, and then mends it.
func (m *machine) corrupt(f *file) {
	if f.local || f.readOnly || f.integrity == unchecked || len(f.pages) == 0 {
		return
	}
	m.calm()
	m.ok(f.Flush(m.ctx))
	n := m.intn(len(f.pages))
	page := f.store.Peek(f.offset(n), f.pageSize)
	page[m.intn(len(page))] ^= 1 << m.intn(8)
	_, err := f.store.WriteAt(page, f.offset(n))
	m.ok(errors.Join(err, f.Evict(m.ctx, pool.PageNo(n))))
	f.Prefetch(pool.PageNo(n), 1)
	for range 2 {
		_, err = f.Read(m.ctx, pool.PageNo(n))
		m.fails(err, pool.ErrCorrupt)
	}
	m.blank(f, n, nil, func(ctx context.Context) (pool.WriteGuard, error) { return f.Overwrite(ctx, pool.PageNo(n)) })
	m.ok(f.Flush(m.ctx))
	m.stored(f, false)
}
