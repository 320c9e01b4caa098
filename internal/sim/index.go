package sim

import "math/bits"

// An index maps keys to numbers by linear probing. Every miss of a simulation
// deletes one key and adds another, which here leaves no tombstones behind.
type index struct {
	slots []slot // a power of two of them, at most half in use
	shift int
	used  int
}

type slot struct {
	key   uint64
	value uint32
	full  bool
}

func newIndex(slots int) index {
	return index{slots: make([]slot, slots), shift: 64 - bits.TrailingZeros(uint(slots))}
}

// mix is the finalizer of SplitMix64. No two keys have the same result.
func mix(key uint64) uint64 {
	key = (key ^ key>>30) * 0xbf58476d1ce4e5b9
	key = (key ^ key>>27) * 0x94d049bb133111eb
	return key ^ key>>31
}

func (x *index) home(key uint64) int { return int(mix(key) >> (x.shift & 63)) }

// find returns the position of key, or of the empty slot where it would go.
func (x *index) find(key uint64) int {
	i := x.home(key)
	for x.slots[i].full && x.slots[i].key != key {
		i = (i + 1) & (len(x.slots) - 1)
	}
	return i
}

// add puts in a key that is absent.
func (x *index) add(key uint64, value uint32) {
	if x.used*2 >= len(x.slots) {
		old := x.slots
		*x = newIndex(2 * len(old))
		for _, s := range old {
			if s.full {
				x.add(s.key, s.value)
			}
		}
	}
	x.slots[x.find(key)] = slot{key, value, true}
	x.used++
}

// delete takes out a key that is present, and moves back the keys that had
// probed past it.
func (x *index) delete(key uint64) {
	mask := len(x.slots) - 1
	hole := x.find(key)
	for i := (hole + 1) & mask; x.slots[i].full; i = (i + 1) & mask {
		if (i-x.home(x.slots[i].key))&mask >= (i-hole)&mask {
			x.slots[hole], hole = x.slots[i], i
		}
	}
	x.slots[hole] = slot{}
	x.used--
}
