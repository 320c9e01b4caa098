package latch

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// A call is a wait on a goroutine of its own, within a synctest bubble.
type call struct {
	cancel func()
	result chan error
}

func start(t *testing.T, fn func(context.Context) error) call {
	ctx, cancel := context.WithCancel(t.Context())
	c := call{cancel, make(chan error, 1)}
	go func() { c.result <- fn(ctx) }()
	synctest.Wait()
	return c
}

func ask(t *testing.T, l *Latch, m Mode) call {
	return start(t, func(ctx context.Context) error { return l.Acquire(ctx, m) })
}

func (c call) done() bool {
	synctest.Wait()
	return len(c.result) > 0
}

func waiting(t *testing.T, calls ...call) {
	t.Helper()
	for k, c := range calls {
		if c.done() {
			t.Fatalf("call %d returned %v, and should wait", k, <-c.result)
		}
	}
}

func returned(t *testing.T, want error, calls ...call) {
	t.Helper()
	for k, c := range calls {
		if !c.done() {
			t.Fatalf("call %d still waits", k)
		}
		if err := <-c.result; !errors.Is(err, want) {
			t.Fatalf("call %d returned %v, want %v", k, err, want)
		}
	}
}

func TestReleaseWakesAllReaders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Exclusive)
		a, b := ask(t, l, Shared), ask(t, l, Shared)
		waiting(t, a, b)
		l.Release(Exclusive)
		returned(t, nil, a, b)
		l.Release(Shared)
		l.Release(Shared)
		wantIdle(t, l)
	})
}

func TestWaitHonoursDeadline(t *testing.T) {
	for _, m := range []Mode{Shared, Exclusive, Copy} {
		synctest.Test(t, func(t *testing.T) {
			l := held(t, Exclusive)
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour) // passes only if the waiter parks
			defer cancel()
			if err := l.Acquire(ctx, m); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("Acquire(%s) = %v", modeNames[m], err)
			}
			l.Release(Exclusive)
			wantIdle(t, l)
		})
	}
}

func TestReadersCannotStarveWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Shared)
		writer, reader := ask(t, l, Exclusive), ask(t, l, Shared)
		waiting(t, writer, reader)
		if _, ok := l.Try(Shared); ok || l.TryShared(0) {
			t.Fatal("a new reader overtook the writer")
		}
		returned(t, nil, ask(t, l, Pin))
		l.Release(Shared)
		returned(t, nil, writer)
		waiting(t, reader)
		l.Release(Exclusive)
		returned(t, nil, reader)
	})
}

// The writer here hands the latch to itself with no moment in between, which is
// the worst that a stream of writers can do.
func TestWritersCannotStarveWaiter(t *testing.T) {
	for _, m := range []Mode{Shared, Exclusive} {
		synctest.Test(t, func(t *testing.T) {
			l := held(t, Exclusive)
			waiter := ask(t, l, m)
			for range patience {
				l.wake()
				waiting(t, waiter)
			}
			l.Release(Exclusive)
			if l.State()&^open != State(m) {
				t.Fatalf("state %#x: the latch was not handed to the %s waiter", l.State(), modeNames[m])
			}
			returned(t, nil, waiter)
		})
	}
}

func TestCancelledWriterLetsReadersThrough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Shared)
		writer, a, b := ask(t, l, Exclusive), ask(t, l, Shared), ask(t, l, Shared)
		a.cancel()
		returned(t, context.Canceled, a)
		waiting(t, writer, b)
		writer.cancel()
		returned(t, context.Canceled, writer)
		returned(t, nil, b)
		l.Release(Shared)
		l.Release(Shared)
		wantIdle(t, l)
	})
}

func TestSharedIsNotReentrantBehindWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Shared)
		writer := ask(t, l, Exclusive)
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		if err := l.Acquire(ctx, Shared); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("second Shared = %v", err)
		}
		l.Release(Shared)
		returned(t, nil, writer)
	})
}

func TestUpgradeWaitsForReadersAndPrecedesWriters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Shared, Shared)
		if l.TryUpgrade() {
			t.Fatal("upgraded beside another reader")
		}
		writer, upgrader := ask(t, l, Exclusive), start(t, l.Upgrade)
		returned(t, ErrUpgradeConflict, start(t, l.Upgrade))
		waiting(t, writer, upgrader)
		l.Release(Shared)
		returned(t, nil, upgrader)
		waiting(t, writer)
		l.Release(Exclusive)
		returned(t, nil, writer)
		l.Release(Exclusive)
		wantIdle(t, l)
	})
}

func TestCancelledUpgradeKeepsSharedAndAllowsAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Shared, Shared)
		first, reader := start(t, l.Upgrade), ask(t, l, Shared)
		waiting(t, first, reader)
		first.cancel()
		returned(t, context.Canceled, first)
		returned(t, nil, reader)
		second := start(t, l.Upgrade)
		l.Release(Shared)
		waiting(t, second)
		l.Release(Shared)
		returned(t, nil, second)
		l.Release(Exclusive)
		wantIdle(t, l)
	})
}

func TestDowngradeAdmitsReadersAndNoWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Exclusive)
		reader := ask(t, l, Shared)
		l.Downgrade()
		returned(t, nil, reader)

		l = held(t, Exclusive)
		writer := ask(t, l, Exclusive)
		l.Downgrade()
		waiting(t, writer)
		l.Release(Shared)
		returned(t, nil, writer)
	})
}

func TestCopyGoesAheadOfWaitingWriters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := held(t, Shared)
		writer := ask(t, l, Exclusive)
		returned(t, nil, ask(t, l, Copy))
		l.Release(Copy)

		if !l.TryUpgrade() {
			t.Fatal("the only reader cannot upgrade")
		}
		copier := ask(t, l, Copy)
		waiting(t, writer, copier)
		l.Release(Exclusive)
		returned(t, nil, copier)
		waiting(t, writer)
		l.Release(Copy)
		returned(t, nil, writer)
	})
}
