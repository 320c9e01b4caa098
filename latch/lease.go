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
type Lease struct {
	of atomic.Uintptr // the latch's address, or vacant or counted
}

const (
	vacant  = iota
	counted // the lease has become an ordinary hold
)

// leasesPerCPU fill one cache line on 64-bit systems.
const leasesPerCPU = 8

type leaseRow struct {
	slots [leasesPerCPU]Lease
	_     [64]byte // processors fetch lines in pairs
}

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
	return &leaseRows[uint(row)%maxRows].slots[l.address()/64%leasesPerCPU]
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
		return nil
	}
	yield.Point()
	if l.State()&mask == biased || !lease.of.CompareAndSwap(l.address(), vacant) {
		return lease // if the swap failed, it has been counted and holds all the same
	}
	return nil
}

// End gives the lease up. If it reports true, the lease had become an ordinary
// Shared hold, which the caller must now release.
func (e *Lease) End() (wasCounted bool) { return e.of.Swap(vacant) == counted }

// CountLease trades a lease of l for an ordinary Shared hold, as an upgrade needs.
func (l *Latch) CountLease(lease *Lease) {
	l.unbias()
	lease.of.Store(vacant)
}

// Pins counts the holders of Pin, Shared, Exclusive and leases. While leases are
// being counted it may be too high, but it is never zero under a holder.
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

// unbias returns once every lease taken before the call is counted in the word.
// While it works no one takes Exclusive, claims the latch or parks on it.
func (l *Latch) unbias() {
	for {
		switch s := l.State(); {
		case s&unbiasing != 0:
			runtime.Gosched()
		case s&biased == 0:
			return
		case l.swap(s, s&^biased|unbiasing):
			l.countLeases()
			l.change(0, unbiasing)
			return
		}
	}
}

func (l *Latch) countLeases() {
	for row := range rowsInUse {
		slot := &l.slot(row).of
		if slot.Load() != l.address() {
			continue
		}
		l.word.Add(uint64(oneReader)) // first, since its holder may release it at once
		yield.Point()
		if !slot.CompareAndSwap(l.address(), counted) {
			l.word.Sub(uint64(oneReader))
		}
	}
}

// disownLeases runs when a latch is first opened. A lease that was never ended
// does not keep its latch alive, so one may name the address that l now has.
func (l *Latch) disownLeases() {
	for row := range rowsInUse {
		if slot := &l.slot(row).of; slot.Load() == l.address() {
			slot.Store(counted)
		}
	}
}
