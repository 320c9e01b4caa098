// Package pool is a buffer pool for storage engines: it keeps fixed-size pages
// of many files in one budget of memory, hands them out under pins and latches,
// and writes changed pages back in an order that a write-ahead log can rely on.
//
// Make a [Pool] with [New], add files with [Pool.Open] or [Pool.Attach], and
// reach pages with [File.Read], [File.Write] and [File.View]. Changes are
// durable after [File.Sync], [Pool.Checkpoint] or a Close that returns nil.
//
// Pools and files are safe for concurrent use. A guard belongs to one goroutine
// at a time. The release of a [WriteGuard] synchronizes before the return of
// every later guard for the same page.
//
// The pool does not detect deadlocks: callers that hold several pages take them
// in an order of their own choosing, and never take a page that they hold.
package pool
