// Package sharedtraces finds the real traces that tests and benchmarks use.
// They are not part of the project: they lie in ../shared/traces from its root.
package sharedtraces

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/pagepool/pagepool/internal/race"
)

// Path returns the path of the named file in the traces folder. It skips the
// test if the folder is absent.
func Path(tb testing.TB, name string) string {
	tb.Helper()
	root, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for root != filepath.Dir(root) {
		if _, err := os.Stat(filepath.Join(root, "go.mod")); err == nil {
			break
		}
		root = filepath.Dir(root)
	}
	dir := filepath.Join(root, "..", "shared", "traces")
	if _, err := os.Stat(dir); err != nil {
		tb.Skipf("shared traces not found in %s", dir)
	}
	return filepath.Join(dir, name)
}

// SkipIfSlow skips a test of long traces under -short and -race.
func SkipIfSlow(tb testing.TB) {
	tb.Helper()
	if testing.Short() || race.Enabled {
		tb.Skip("long traces are left out under -short and -race")
	}
}
