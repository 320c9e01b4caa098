package latch

// A Version identifies the contents that a latch guards. It changes with every
// release of Exclusive and with every Claim, and never repeats.
type Version uint64

// Observe begins an optimistic read, and writes nothing. It fails if the latch
// is closed or held exclusively, or if a flag in unless is set. The version is
// right even then, for a caller who holds the latch.
func (l *Latch) Observe(unless Flags) (Version, bool) {
	v := l.version.Load()
	return Version(v), l.word.Load()&(uint64(unless)|uint64(open|exclusive)) == uint64(open)
}

// Validate reports whether everything read since Observe returned v was read
// with no writer present.
//
// A writer or a claim marks the word, changes the version, and only then
// unmarks the word. Reading them in that same order cannot miss both.
func (l *Latch) Validate(v Version) bool {
	fence() // the caller's plain loads must not sink below these
	return l.word.Load()&uint64(open|exclusive) == uint64(open) && l.version.Load() == uint64(v)
}
