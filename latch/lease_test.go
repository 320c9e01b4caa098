package latch

import (
	"runtime"
	"testing"
	"testing/synctest"
)

// withLease returns a latch with one lease and no other holder.
func withLease(t *testing.T) (*Latch, *Lease) {
	t.Helper()
	l := held(t, Shared)
	if l.TryLease(0) != nil {
		t.Fatal("a lease without a bias")
	}
	l.Bias()
	l.Release(Shared)
	before := l.State()
	lease := l.TryLease(0)
	if lease == nil || l.State() != before || l.Pins() != 1 {
		t.Fatalf("lease %v, state %#x from %#x, %d pins", lease, l.State(), before, l.Pins())
	}
	return l, lease
}

func TestALeaseExcludesWhatSharedDoes(t *testing.T) {
	for name, try := range map[string]func(*Latch) bool{
		"Claim": func(l *Latch) bool { return l.Claim(0) },
		"Exclusive": func(l *Latch) bool {
			_, ok := l.Try(Exclusive)
			return ok
		},
		"upgrade": func(l *Latch) bool {
			defer l.Release(Shared)
			return !l.TryShared(0) || l.TryUpgrade()
		},
	} {
		l, lease := withLease(t)
		if try(l) || l.Pins() != 1 || l.TryLease(0) != nil || l.EndLease(lease) {
			t.Fatalf("%s: the lease was not counted into the word", name)
		}
		l.Release(Shared)
		wantIdle(t, l)
	}
}

func TestAnEndedLeaseLeavesNoTrace(t *testing.T) {
	l, lease := withLease(t)
	if !l.EndLease(lease) || l.Pins() != 0 {
		t.Fatal("the lease was counted")
	}
	if l.Change(FirstFlag, 0); l.TryLease(FirstFlag) != nil || !l.Claim(0) || l.TryLease(0) != nil {
		t.Error("a lease in spite of a flag or a claim")
	}
}

func TestAWriterWaitsForALeaseAndNoneComesInMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, lease := withLease(t)
		done := make(chan error, 1)
		go func() { done <- l.Acquire(t.Context(), Exclusive) }()
		synctest.Wait()
		if l.Bias(); len(done) > 0 || l.TryLease(0) != nil || l.EndLease(lease) {
			t.Fatal("the writer and the lease do not exclude each other")
		}
		l.Release(Shared)
		if err := <-done; err != nil {
			t.Fatal(err)
		}
	})
}

func TestANewLatchDisownsALeaseLeakedAtItsAddress(t *testing.T) {
	l, _ := withLease(t)
	*l = Latch{}
	l.Open(Shared)
	l.Bias()
	if l.Release(Shared); !l.Claim(0) {
		t.Error("the old lease holds the new latch")
	}
}

func TestALeaseThatIsHeldLongMakesWayForOthers(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so that all use one slot
	l, long := withLease(t)
	if l.TryLease(0) != nil || l.Pins() != 1 {
		t.Fatal("two leases in one slot")
	}
	next := l.TryLease(0)
	if next == nil || l.Pins() != 2 || !l.EndLease(long) || l.Claim(0) || l.EndLease(next) {
		t.Fatal("two holders do not hold twice")
	}
	l.Release(Shared)
	l.Unbias()
	wantIdle(t, l)
}
