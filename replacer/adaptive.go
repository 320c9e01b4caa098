package replacer

import (
	"go.uber.org/atomic"

	"github.com/pagepool/pagepool/internal/policy"
)

// Adaptive returns the default policy.
func Adaptive() Policy {
	return Policy(policy.Define("adaptive", func(maxFrames int) policy.Replacer {
		return &adaptive{used: make([]atomic.Uint32, maxFrames)}
	}))
}

// adaptive evicts the least recently used of a run of frames.
type adaptive struct {
	used      []atomic.Uint32 // 0 if not admitted, else the odd time of the last use
	inService atomic.Pointer[[]uint32]
	now, hand atomic.Uint32
}

func (a *adaptive) Admit(frame uint32, _ uint64) { a.used[frame].Store(a.now.Add(2) | 1) }
func (a *adaptive) Evict(frame uint32, _ uint64) { a.Remove(frame) }
func (a *adaptive) Remove(frame uint32)          { a.used[frame].Store(0) }
func (a *adaptive) SetFrames(inService []uint32) { a.inService.Store(&inService) }

func (a *adaptive) Hit(frame uint32) {
	if old, now := a.used[frame].Load(), a.now.Load()|1; old != 0 && old != now {
		a.used[frame].CompareAndSwap(old, now)
	}
}

func (a *adaptive) Victim(frames policy.Frames, _ uint64) (victim uint32, ok bool) {
	const run = 61
	list := *a.inService.Load()
	start, now, oldest := a.hand.Add(run)%uint32(len(list)), a.now.Load()|1, uint32(0)
	for i := 0; i < len(list) && (i < run || !ok); i++ {
		f := list[(int(start)+i)%len(list)]
		if u := a.used[f].Load(); u != 0 && (!ok || now-u > oldest) && frames.State(f) != policy.Busy {
			victim, oldest, ok = f, now-u, true
		}
	}
	return victim, ok
}
