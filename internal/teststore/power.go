package teststore

import (
	"errors"
	"sync"
)

// ErrPowerCut is the error of every call that ends after the power has gone.
var ErrPowerCut = errors.New("teststore: power cut")

// A Power is a supply that several stores lose at the same moment.
type Power struct {
	mu    sync.Mutex
	calls int
	cutAt int
	cut   bool
}

// Plug moves the stores to a new, shared supply.
func Plug(stores ...*Store) *Power {
	p := new(Power)
	for _, s := range stores {
		s.mu.Lock()
		s.power = p
		s.mu.Unlock()
	}
	return p
}

// CutAt makes the power go during the nth I/O from now, counting from 1. That
// call fails; if it is a write or a truncation, it may yet survive, or part of it.
func (p *Power) CutAt(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cutAt = p.calls + n
}

// Cut makes the power go now.
func (p *Power) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut = true
}

// IsCut reports whether the power has gone.
func (p *Power) IsCut() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cut
}

// Calls returns how many I/Os have begun on this supply while it had power.
func (p *Power) Calls() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.calls
}

// draw reports whether there is power to begin a call.
func (p *Power) draw(op Op) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cut {
		return false
	}
	if op&IO != 0 {
		p.calls++
		p.cut = p.calls == p.cutAt
	}
	return true
}

// PowerCut cuts the supply of s, if it is still on, and returns a new store with
// what survived: everything synced, and a seeded subset of the unsynced sectors
// and length changes. Each sector holds one of the versions written to it since
// the last sync, or the synced one. Call it again for another outcome.
//
// Only the latest 16 MiB written can be lost; older writes count as synced.
func (s *Store) PowerCut(seed uint64) *Store {
	rng := newRand(seed)
	// Losing everything and keeping everything are too rare under one chance.
	chance := [...]float64{0, 1, 0.5, 0.5, 0.9, rng.Float64()}[rng.IntN(6)]

	s.mu.Lock()
	defer s.mu.Unlock()
	s.power.Cut()
	m := s.disk.durable.clone()
	for _, c := range s.disk.unsynced {
		m.applySome(c, chance, rng)
	}
	return fromImage(m)
}

// Durable returns a new store with only what has been synced. The power stays on.
func (s *Store) Durable() *Store {
	s.mu.Lock()
	defer s.mu.Unlock()
	return fromImage(s.disk.durable.clone())
}
