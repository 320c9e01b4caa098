package pool

import (
	"context"
	"time"

	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/aligned"
)

const (
	// minCleanerFrames: a smaller pool has no frames to set aside.
	minCleanerFrames = 64
	// maxReserve covers the misses that a fast device serves during one write.
	maxReserve = 4096
	// roundPages bounds the oldest dirty pages that one round takes on.
	roundPages = 1024
	// throttleLimit bounds a writer's wait, because it may hold the very pages
	// that would have to be cleaned.
	throttleLimit = 10 * time.Millisecond

	minBackoff, maxBackoff = 10 * time.Millisecond, 5 * time.Second
)

// The cleaner is the background writer. It has two jobs, and sleeps otherwise.
//
// While victims are dirty, it draws them from the replacer early into the
// cooling queue and writes them, so that misses find clean frames there. And
// when too much of the pool is dirty, it writes the oldest dirty pages.
type cleaner struct {
	// These follow the pool's size; see tuneCleaner.
	reserve    atomic.Int32  // the length that the cooling queue is kept at; 0: off
	startAbove aligned.Int64 // dirty pages at which the oldest are written
	slowAbove  aligned.Int64 // dirty pages at which writers wait

	wake     chan struct{}
	sawDirty atomic.Bool // recent victims were dirty, so the queue is worth refilling
	progress signal      // a round has ended
}

func (p *Pool) startCleaner() {
	p.cleaner.wake = make(chan struct{}, 1)
	if !p.options.DisableBackgroundWriter && p.options.MaxFrames >= minCleanerFrames {
		p.background.Go(p.runCleaner)
	}
}

func (p *Pool) tuneCleaner(frames int) {
	reserve, start, slow := 0, frameLimit, frameLimit
	if !p.options.DisableBackgroundWriter && frames >= minCleanerFrames {
		reserve = min(frames/8, maxReserve)
		if p.options.DirtyLimit < 1 {
			slow = max(int(p.options.DirtyLimit*float64(frames)), 1)
			start = slow - slow/6
		}
	}
	p.cleaner.reserve.Store(int32(reserve))
	p.cleaner.startAbove.Store(int64(start))
	p.cleaner.slowAbove.Store(int64(slow))
}

func (c *cleaner) kick() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (p *Pool) noteDirtyCount(pages int64) {
	if pages > p.cleaner.startAbove.Load() {
		p.cleaner.kick()
	}
}

func (p *Pool) noteCoolingTaken() {
	if c := &p.cleaner; c.sawDirty.Load() && p.queues.len(cooling) < int(c.reserve.Load())*3/4 {
		c.kick()
	}
}

// deferVictim leaves a dirty victim to the cleaner, if that is keeping up.
func (p *Pool) deferVictim(i uint32) bool {
	c := &p.cleaner
	reserve := int(c.reserve.Load())
	if reserve == 0 {
		return false
	}
	room := p.queues.len(cooling) < reserve
	if room {
		p.cool(i)
	}
	c.sawDirty.Store(true)
	c.kick()
	return room
}

// cool moves a victim from the replacer to the cooling queue. The claim keeps a
// use or an eviction from coming in between.
func (p *Pool) cool(i uint32) {
	if p.frames[i].Latch.Claim(queued | writing) {
		f, n := p.pageIn(i)
		f.withdraw(i, n, true)
		p.requeue(i, cooling)
		p.reopen(i, 0)
	}
}

func (p *Pool) overDirtyLimit() bool { return p.dirtyPages.Load() > p.cleaner.slowAbove.Load() }

// throttle makes a writer that would dirty another page wait for a round.
func (f *File) throttle(ctx context.Context, n PageNo) {
	p := f.pool
	if _, fr := p.table.Lookup(f.key(n)); fr != nil && fr.Latch.State().Has(dirty) {
		return
	}
	progress := p.cleaner.progress.arm()
	p.cleaner.kick()
	if p.overDirtyLimit() {
		p.counts.throttled.Inc()
		_ = awaitAtMost(ctx, progress, throttleLimit) // the request meets an ended context itself
	}
}

func (p *Pool) runCleaner() {
	for await(p.life, p.cleaner.wake) == nil {
		work := make(map[*File][]pageRef)
		p.pickVictims(work)
		p.pickOldest(work)
		progressed := false
		for f, refs := range work {
			progressed = f.clean(refs) || progressed
		}
		p.cleaner.progress.fire()
		if progressed {
			p.noteDirtyCount(p.dirtyPages.Load())
		}
	}
}

// A backoff keeps the cleaner, and only it, from a file whose writes fail.
type backoff struct{ delay, until time.Duration }

func (f *File) cleanable() bool {
	return f.disk.failure.Load() == nil && f.pool.now() >= f.backoff.until
}

// clean reports whether it wrote anything, and all of it well.
func (f *File) clean(refs []pageRef) bool {
	p, w := f.pool, flush{file: f, background: true}
	err := w.run(p.life, f.withNeighbours(refs))
	if err == nil || p.life.Err() != nil {
		f.backoff = backoff{}
		return err == nil && w.copied > 0
	}
	f.backoff.delay = min(max(2*f.backoff.delay, minBackoff), maxBackoff)
	f.backoff.until = p.now() + f.backoff.delay
	p.counts.lastBackgroundError.Store(err)
	p.counts.backgroundErrors.Inc()
	p.options.Logger.Error("pagepool: background write failed; the pages stay dirty", "error", err)
	return false
}

// pickVictims refills the cooling queue and adds its dirty pages to work.
func (p *Pool) pickVictims(work map[*File][]pageRef) {
	c := &p.cleaner
	if c.sawDirty.Load() {
		wanted := int(c.reserve.Load()) - p.queues.len(cooling) - p.free.len()
		for range wanted {
			i, ok := p.replacer.Victim(p.views.picky, 0)
			if !ok {
				break
			}
			p.cool(i)
		}
	}
	qs := &p.queues
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for i := range qs.lists.All(&qs.all[queueIndex(cooling)].list) {
		if p.frames[i].Latch.State().Has(dirty) {
			if f, n := p.pageIn(i); f.cleanable() {
				work[f] = append(work[f], pageRef{n, i})
			}
		}
	}
	c.sawDirty.Store(len(work) > 0)
}

// pickOldest adds the oldest dirty pages of every shard to work, in proportion.
func (p *Pool) pickOldest(work map[*File][]pageRef) {
	total, start := p.dirtyPages.Load(), p.cleaner.startAbove.Load()
	if total <= start {
		return
	}
	// Going well below the mark keeps rounds large enough to sort and merge.
	wanted := min(total-start+start/8, roundPages)
	for f := range p.files.all() {
		for k := range f.shards {
			if s := &f.shards[k]; s.dirt.Load() > 0 && f.cleanable() {
				s.mu.Lock()
				work[f] = f.collect(work[f], &s.dirty, int((wanted*int64(s.dirt.Load())+total-1)/total))
				s.mu.Unlock()
			}
		}
	}
}
