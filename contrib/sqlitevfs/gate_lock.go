//go:build ((linux || windows) && !sqlite3_flock) || sqlite3_dotlk

package sqlitevfs

// gateNeedsLock is true where SQLite does not see the pool's own lock on a file.
const gateNeedsLock = true
