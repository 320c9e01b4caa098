package pool

import "github.com/pagepool/pagepool/latch"

// The pool's flags in a frame's latch word. A frame that is in the table with
// its latch closed is in transit: it is being read, evicted or moved, and
// whoever wants it waits for Pool.transit.
const (
	// dirty: the store lacks a change. It changes under the lock of the file's
	// shard, together with the list that the frame is in.
	dirty = latch.FirstFlag << iota
	// changed: a writer has had the page since it was last copied for a write.
	// Only such a copy clears it, so a write that ends with it set is outdated.
	changed
	// writing: one goroutine has the right to write the page. It stops claims.
	writing
	// failed: the page's last write failed, so other victims are tried first.
	failed

	// A resident page is either admitted to the replacer or in one of the
	// queues, which queues.go describes.
	admitted
	ahead
	spent
	cooling

	// watched: a repeated pass wants the frame, unless a use clears this first.
	watched

	queued   = ahead | spent | cooling
	allFlags = dirty | changed | writing | failed | admitted | queued | watched

	// A use of a page with one of these flags has more to do than count a hit.
	needsAttention = queued | watched
)
