package latch

import (
	"context"
	"errors"
	"testing"
)

var modeNames = map[Mode]string{Pin: "Pin", Shared: "Shared", Exclusive: "Exclusive", Copy: "Copy"}

// excludes is the table of conflicts as the modes' comments give it.
func excludes(a, b Mode) bool {
	return a != Pin && b != Pin && (a == Exclusive || b == Exclusive || a == Copy && b == Copy)
}

// held returns an open latch with the given holders.
func held(t *testing.T, modes ...Mode) *Latch {
	t.Helper()
	l := new(Latch)
	l.Open(0)
	for _, m := range modes {
		if _, ok := l.Try(m); !ok {
			t.Fatalf("cannot take %s", modeNames[m])
		}
	}
	return l
}

// wantIdle requires that no holder or waiter has left a trace.
func wantIdle(t *testing.T, l *Latch) {
	t.Helper()
	b := l.lockBucket()
	defer b.mu.Unlock()
	if s := l.State(); s != open || b.queues[l] != nil {
		t.Errorf("state %#x and queue %v, want an open latch with none", s, b.queues[l])
	}
}

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func TestModesConflictAsDocumented(t *testing.T) {
	for a, holder := range modeNames {
		for b, asker := range modeNames {
			l := held(t, a)
			err := l.Acquire(ended(), b)
			if want := excludes(a, b); want != errors.Is(err, context.Canceled) || !want && err != nil {
				t.Fatalf("Acquire(%s) beside %s = %v", asker, holder, err)
			}
			if err == nil {
				l.Release(b)
			}
			if a != Copy || b != Exclusive { // which Try waits out
				if _, ok := l.Try(b); ok == excludes(a, b) {
					t.Fatalf("Try(%s) beside %s = %t", asker, holder, ok)
				} else if ok {
					l.Release(b)
				}
			}
			l.Release(a)
			wantIdle(t, l)
		}
	}
}

func TestZeroLatchIsClosed(t *testing.T) {
	var l Latch
	for m, name := range modeNames {
		if s, ok := l.Try(m); ok || s.IsOpen() {
			t.Errorf("Try(%s) = %#x, %t", name, s, ok)
		}
	}
	if v, ok := l.Observe(0); ok || l.Validate(v) || l.TryShared(0) || l.Claim(0) {
		t.Error("a closed latch was observed, shared or claimed")
	}
}

func TestTryWaitsOutCopy(t *testing.T) {
	for name, try := range map[string]func(*Latch) bool{
		"Try":        func(l *Latch) bool { l.Release(Shared); _, ok := l.Try(Exclusive); return ok },
		"TryUpgrade": (*Latch).TryUpgrade,
	} {
		for range 100 {
			l := held(t, Shared, Copy)
			go l.Release(Copy)
			if !try(l) || l.State() != open|exclusive {
				t.Fatalf("%s beside a copier left state %#x", name, l.State())
			}
		}
	}
}

func TestClaimNeedsIdleLatchWithoutFlags(t *testing.T) {
	for m, name := range modeNames {
		if held(t, m).Claim(0) {
			t.Errorf("claimed under %s", name)
		}
	}
	l := held(t)
	l.Change(FirstFlag, 0)
	if l.Claim(FirstFlag) || !l.Claim(FirstFlag<<1) || l.Claim(0) {
		t.Error("want one claim, and only by the caller who allows the flag")
	}
}

func TestVersionChangesWithWritesAndClaimsOnly(t *testing.T) {
	hold := func(m Mode) func(*Latch) { return func(l *Latch) { l.Try(m); l.Release(m) } }
	l := held(t)
	var stale []Version
	for _, c := range []struct {
		name    string
		do      func(*Latch)
		changes bool
	}{
		{"write", hold(Exclusive), true},
		{"pin", hold(Pin), false},
		{"read", hold(Shared), false},
		{"copy", hold(Copy), false},
		{"flag", func(l *Latch) { l.Change(FirstFlag, 0) }, false},
		{"claim", func(l *Latch) { l.Claim(0); l.Open(0) }, true},
		{"downgrade", func(l *Latch) { l.Try(Exclusive); l.Downgrade(); l.Release(Shared) }, true},
		{"upgrade", func(l *Latch) { l.Try(Shared); l.TryUpgrade(); l.Release(Exclusive) }, true},
		{"claim again", func(l *Latch) { l.Claim(0); l.Open(0) }, true},
	} {
		v, ok := l.Observe(0)
		if c.do(l); !ok || l.Validate(v) == c.changes {
			t.Errorf("%s: observed %t, valid %t", c.name, ok, l.Validate(v))
		}
		if c.changes {
			stale = append(stale, v)
		}
		for _, v := range stale {
			if l.Validate(v) {
				t.Errorf("%s made version %d valid again", c.name, v)
			}
		}
	}
}

func TestFullCountRefusesAndRecovers(t *testing.T) {
	const most = 1 << (countBits - 1)
	for _, m := range []Mode{Pin, Shared} {
		var l Latch
		l.Open(m * (most - 1))
		if _, ok := l.Try(m); !ok || l.State().Pins() != most {
			t.Fatalf("%s: the last place is not free", modeNames[m])
		}
		full := l.State()
		if _, ok := l.Try(m); ok || m == Shared && l.TryShared(0) {
			t.Errorf("%s: a full latch was taken", modeNames[m])
		}
		if err := l.Acquire(ended(), m); !errors.Is(err, ErrOverflow) || l.State() != full {
			t.Errorf("%s: Acquire = %v with state %#x, want ErrOverflow with %#x", modeNames[m], err, l.State(), full)
		}
		l.Release(m)
		if err := l.Acquire(ended(), m); err != nil {
			t.Errorf("%s: after a release: %v", modeNames[m], err)
		}
	}
}

func TestMisusePanics(t *testing.T) {
	for name, misuse := range map[string]func(){
		"release Pin":              func() { held(t).Release(Pin) },
		"release Shared":           func() { held(t).Release(Shared) },
		"release Exclusive":        func() { held(t).Release(Exclusive) },
		"release Pin as Shared":    func() { held(t, Pin).Release(Shared) },
		"release Shared as Pin":    func() { held(t, Shared).Release(Pin) },
		"release writer as Shared": func() { held(t, Exclusive).Release(Shared) },
		"release reader as writer": func() { held(t, Shared).Release(Exclusive) },
		"downgrade a reader":       func() { held(t, Shared).Downgrade() },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			misuse()
		})
	}
}

func TestUncontendedUseAllocatesNothing(t *testing.T) {
	l, ctx := held(t), t.Context()
	allocs := testing.AllocsPerRun(100, func() {
		v, _ := l.Observe(0)
		if !l.Validate(v) || !l.TryShared(0) || l.Upgrade(ctx) != nil {
			t.Fatal("an idle latch was refused")
		}
		l.Downgrade()
		l.Release(Shared)
		if l.Acquire(ctx, Exclusive) != nil || l.Release(Exclusive).Pinned() || !l.Claim(0) {
			t.Fatal("an idle latch was refused")
		}
		l.Open(0)
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
