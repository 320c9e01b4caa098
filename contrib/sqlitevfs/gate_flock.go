//go:build !(((linux || windows) && !sqlite3_flock) || sqlite3_dotlk)

package sqlitevfs

// gateNeedsLock is false where the pool's flock conflicts with SQLite's locks, as
// on macOS and the BSDs. It keeps others out by itself, and would refuse the gate.
const gateNeedsLock = false
