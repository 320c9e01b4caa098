package latch

// State is one reading of a latch's word.
type State uint64

// Each count has a spare top bit that marks it full, so that one mask tests
// for overflow and for every conflict together.
const (
	countBits = 23

	oneReader   State = 1
	readerBits        = oneReader<<countBits - oneReader
	readersFull       = oneReader << (countBits - 1)

	onePin   = oneReader << countBits
	pinBits  = onePin<<countBits - onePin
	pinsFull = onePin << (countBits - 1)
)

const (
	exclusive State = onePin << (countBits + iota)
	copying
	open
	parked    // someone is in the wait queue, so a release must look there
	gate      // an urgent waiter goes next, so newcomers must queue
	upgrading // a reader is waiting to become the writer
	biased    // readers may take leases; see Lease
	unbiasing // someone is counting the leases into the word
	firstFlag

	leased = biased | unbiasing // there may be readers that the word does not count
)

// A Mode is a way to hold a latch.
type Mode uint64

// A mode's value is what it adds to the word, and may change between releases.
const (
	// Pin keeps the latch from being claimed and conflicts with nothing.
	Pin = Mode(onePin)
	// Shared is a pin that excludes Exclusive.
	Shared = Mode(oneReader)
	// Exclusive is a pin that excludes Shared, Copy and itself, and makes
	// optimistic reads fail.
	Exclusive = Mode(exclusive)
	// Copy is for the one goroutine that copies a page out to write it. It
	// excludes Exclusive, goes ahead of waiting writers, and does not count as
	// a pin. Its holder must not block, since Try and TryUpgrade wait it out.
	Copy = Mode(copying)

	upgrade = Mode(upgrading)
)

// conflicts returns the bits of s that keep m from being granted, apart from
// the gate.
func (s State) conflicts(m Mode) State {
	switch m {
	case Shared:
		return s & (exclusive | readersFull)
	case Exclusive:
		return s & (exclusive | copying | readerBits | leased)
	case Pin:
		return s & pinsFull
	case Copy:
		return s & (exclusive | copying)
	default:
		return (s - oneReader) & (copying | readerBits | leased)
	}
}

// bars is conflicts for a newcomer, who must also respect the gate.
func (s State) bars(m Mode) State {
	if m == Shared || m == Exclusive {
		return s.conflicts(m) | s&gate
	}
	return s.conflicts(m)
}

// with returns s after m is granted.
func (s State) with(m Mode) State {
	if m == upgrade {
		return s - oneReader - upgrading + exclusive
	}
	return s + State(m)
}

// IsOpen reports whether the latch can be taken at all.
func (s State) IsOpen() bool { return s&open != 0 }

// Pinned reports whether anyone holds the latch as Pin, Shared or Exclusive.
// Only [Latch.Pins] sees leases.
func (s State) Pinned() bool { return s&(readerBits|pinBits|exclusive) != 0 }

// Pins counts the holders that Pinned sees.
func (s State) Pins() int {
	return int(s&readerBits/oneReader + s&pinBits/onePin + s&exclusive/exclusive)
}

// Flags are bits of the word that belong to the latch's owner. They share the
// word so that Claim can test them in the same step as the pins.
type Flags uint64

// FirstFlag is the lowest of the ten flags; shift it left for the others.
const FirstFlag = Flags(firstFlag)

// Has reports whether any of f is set.
func (s State) Has(f Flags) bool { return s&State(f) != 0 }
