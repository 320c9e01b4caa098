package latch

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/pagepool/pagepool/internal/yield"
)

// A Lease is a Shared hold that is noted in a slot of the reader's processor and
// not in the latch's word, so that readers of one latch share no written cache
// line. The idea is that of BRAVO (Dice and Kogan, USENIX ATC 2019).
//
// Leases are given only while the word is biased. Whoever needs the readers gone
// ends the bias and turns each lease into an ordinary hold, which takes no wait.
// A reader fills its slot and then reads the bias; the other clears the bias and
// then reads the slots. So one of the two sees the other.
//
// Holds of one latch are interchangeable. A reader that finds the latch in its
// slot ends that lease, whoever took it, and otherwise releases a counted hold.
type Lease struct {
	of atomic.Uintptr // the latch's address, or vacant
}

const vacant = 0

// leasesPerRow leaves most slots vacant even when hundreds of goroutines have
// been preempted with a lease.
const leasesPerRow = 2048

type leaseRow [leasesPerRow]Lease

// Processors beyond maxRows share rows, which bounds the cost of ending a bias.
const maxRows = 64

var (
	leaseRows [maxRows]leaseRow
	rowsInUse = min(1<<bits.Len(uint(runtime.NumCPU()-1)), maxRows)
)

// The runtime keeps these two for use from outside; see go.dev/issue/67401.

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

func (l *Latch) address() uintptr { return uintptr(unsafe.Pointer(l)) }

// slot returns the one place in a row where a lease of l can be.
func (l *Latch) slot(row int) *Lease {
	return &leaseRows[uint(row)%maxRows][l.address()/64%leasesPerRow]
}

// Bias lets later readers take leases, until someone needs the latch exclusively
// or claims it. That costs a look at every processor's slots, so it pays for a
// latch that is read often. The caller holds Shared.
func (l *Latch) Bias() {
	if s := l.State(); s&(leased|parked|upgrading) == 0 {
		l.swap(s, s|biased)
	}
}

// TryLease takes a lease if the latch is biased, no flag in unless is set and a
// slot is free. Otherwise it returns nil.
func (l *Latch) TryLease(unless Flags) *Lease {
	mask := State(unless) | biased
	if l.State()&mask != biased {
		return nil
	}
	cpu := procPin() // only a hint, so the goroutine may move again at once
	procUnpin()
	lease := l.slot(cpu & (rowsInUse - 1))
	yield.Point()
	if !lease.of.CompareAndSwap(vacant, l.address()) {
		l.vacate(lease)
		return nil
	}
	yield.Point()
	if l.State()&mask == biased || !l.EndLease(lease) {
		return lease // if it could not be ended, it has been counted and holds all the same
	}
	return nil
}

// vacate counts a lease of l that is in the way of later ones, as that of a
// preempted goroutine would be for a long time.
func (l *Latch) vacate(lease *Lease) {
	if lease.of.Load() == l.address() && l.TryShared(0) && !l.EndLease(lease) {
		l.Release(Shared)
	}
}

// EndLease gives a lease of l up. If it reports false, the lease has become an
// ordinary Shared hold, which the caller must now release.
func (l *Latch) EndLease(lease *Lease) bool { return lease.of.CompareAndSwap(l.address(), vacant) }

// Unbias turns every lease into an ordinary Shared hold, as a reader must
// before it upgrades. While it works no one takes Exclusive, claims the latch or
// parks on it.
func (l *Latch) Unbias() {
	for {
		switch s := l.State(); {
		case s&unbiasing != 0:
			runtime.Gosched()
		case s&biased == 0:
			return
		case l.swap(s, s&^biased|unbiasing):
			l.emptySlots()
			l.change(0, unbiasing)
			return
		}
	}
}

func (l *Latch) emptySlots() {
	for row := range rowsInUse {
		slot := &l.slot(row).of
		if slot.Load() != l.address() {
			continue
		}
		l.word.Add(uint64(oneReader)) // first, since its holder may release it at once
		yield.Point()
		if !slot.CompareAndSwap(l.address(), vacant) {
			l.word.Sub(uint64(oneReader))
		}
	}
}

// Pins counts the holders of Pin, Shared, Exclusive and leases. Beside concurrent
// readers it may be too high, but it is never zero under a holder.
func (l *Latch) Pins() int {
	s := l.State()
	if s&leased == 0 {
		return s.Pins()
	}
	leases := 0
	for row := range rowsInUse {
		if l.slot(row).of.Load() == l.address() {
			leases++
		}
	}
	yield.Point()
	return leases + l.State().Pins() // read again: a lease enters the word before it leaves its slot
}

// disownLeases runs when a latch is first opened. A lease that was never ended
// does not keep its latch alive, so one may name the address that l now has.
func (l *Latch) disownLeases() {
	for row := range rowsInUse {
		if slot := &l.slot(row).of; slot.Load() == l.address() {
			slot.Store(vacant)
		}
	}
}
