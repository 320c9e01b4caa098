package pool

import (
	"context"
	"math"
	"slices"

	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/latch"
	"github.com/pagepool/pagepool/prefetch"
)

// A Hint tells the pool how a [Cursor] will move. It works under every policy.
type Hint uint8

const (
	// Random is for point lookups: pages compete for the hot set as usual, and
	// nothing is read ahead.
	Random Hint = iota
	// OnePass is for a scan or a bulk load. Pages go through a small ring of
	// frames and do not count as used, so the hot set stays.
	OnePass
	// Repeated is for a loop, such as the inner side of a join. The loop takes
	// the frames that others have stopped using, and then replaces its own most
	// recent page, so that as much of it as fits stays. Keep one cursor for all
	// the passes.
	Repeated
)

// A Cursor requests the pages of a file under a [Hint]. Its methods are those
// of [File]. It holds no page and needs no closing, and it belongs to one
// goroutine at a time.
type Cursor struct {
	file     *File
	hint     Hint
	ring     int                // the frames that it may fill ahead or leave behind
	detector *prefetch.Detector // made on first use

	// For a repeated pass.
	low, high PageNo   // the pages seen so far lie in between
	recent    []uint32 // their frames, the latest last
	hand      int      // the next frame in service to look at
}

// Cursor returns a cursor with the given hint.
func (f *File) Cursor(hint Hint) *Cursor {
	// A pass may cost others a thirty-second of the pool, and takes more only
	// if the frames are not in use.
	p := f.pool
	ring := p.capacity() / 32
	switch hint {
	case OnePass:
		ring = max(ring, min(p.free.len()+p.queues.len(spent), p.aheadBudget()))
	case Random:
		ring = p.aheadBudget() / 2
	}
	return &Cursor{file: f, hint: hint, ring: max(min(ring, p.pagesIn(windowBytes)), 1), low: math.MaxUint64}
}

// Read is [File.Read] under the cursor's hint.
func (c *Cursor) Read(ctx context.Context, n PageNo) (ReadGuard, error) {
	return c.file.read(ctx, n, request{cursor: c})
}

// Write is [File.Write] under the cursor's hint.
func (c *Cursor) Write(ctx context.Context, n PageNo) (WriteGuard, error) {
	return c.file.write(ctx, n, request{cursor: c})
}

// Overwrite is [File.Overwrite] under the cursor's hint.
func (c *Cursor) Overwrite(ctx context.Context, n PageNo) (WriteGuard, error) {
	return c.file.write(ctx, n, request{cursor: c, reach: orBlank})
}

// Append is [File.Append] under the cursor's hint.
func (c *Cursor) Append(ctx context.Context) (WriteGuard, error) { return c.file.append(ctx, c) }

// hinted returns the hint of a cursor that may be nil.
func (c *Cursor) hinted() Hint {
	if c == nil {
		return Random
	}
	return c.hint
}

func (c *Cursor) noteUse(i uint32, n PageNo) {
	if c.hinted() != Repeated {
		return
	}
	c.low, c.high = min(c.low, n), max(c.high, n)
	if keep := c.ring + glance; len(c.recent) >= 2*keep {
		c.recent = slices.Delete(c.recent, 0, keep)
	}
	c.recent = append(c.recent, i)
}

func (c *Cursor) inLoop(i uint32) bool {
	key := c.file.pool.frames[i].Key()
	return key.File == c.file.id && c.low <= PageNo(key.Page) && PageNo(key.Page) <= c.high
}

// handSteps sets how long a page outside a loop may go unused before the loop
// takes its frame: a quarter of the pool's size, counted in the loop's misses.
const handSteps = 4

// loopVictim finds a frame for a repeated pass. It does not ask the replacer,
// because a policy that favours frequency would never let the loop grow.
func (c *Cursor) loopVictim(avoid latch.Flags) candidate {
	p := c.file.pool
	frames := *p.inService.Load()
	for range handSteps {
		c.hand = (c.hand + 1) % len(frames)
		i := frames[c.hand]
		l := &p.frames[i].Latch
		s := l.State()
		if evictability(l, avoid|queued) == policy.Busy || c.inLoop(i) {
			continue
		}
		if !s.Has(watched) {
			l.ChangeFrom(s, watched, 0)
		} else if found := p.tryVictim(i, avoid); found.state != policy.Busy {
			return found
		}
	}
	for k, i := range slices.Backward(c.recent) {
		if !c.inLoop(i) {
			continue
		}
		if found := p.tryVictim(i, avoid); found.state != policy.Busy {
			c.recent = slices.Delete(c.recent, k, k+1)
			return found
		}
	}
	return candidate{}
}

func (p *Pool) tryVictim(i uint32, avoid latch.Flags) candidate {
	state := evictability(&p.frames[i].Latch, avoid|queued)
	if state == policy.Clean && !p.evict(i) {
		state = policy.Busy
	}
	return candidate{i, state}
}
