package pool_test

import (
	"fmt"
	"math"
	"os/exec"
	"strings"
	"testing"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/pool"
	"github.com/pagepool/pagepool/replacer"
)

func TestBadOptionsAreRefusedByName(t *testing.T) {
	for _, c := range []struct {
		options pool.Options
		names   string
	}{
		{pool.Options{}, "Frames"},
		{pool.Options{Frames: -1}, "Frames"},
		{pool.Options{Frames: 8, MaxFrames: 4}, "MaxFrames"},
		{pool.Options{Frames: 8, PageSize: 256}, "PageSize"},
		{pool.Options{Frames: 8, PageSize: 3000}, "PageSize"},
		{pool.Options{Frames: 8, PageSize: 2 << 20}, "PageSize"},
		{pool.Options{Frames: math.MaxInt}, "frames"},
		{pool.Options{Frames: 1, MaxFrames: math.MaxInt}, "frames"},
		{pool.Options{Frames: 1 << 30, PageSize: 1 << 20}, "frames"},
		{pool.Options{Frames: 8, DirtyLimit: math.NaN()}, "DirtyLimit"},
		{pool.Options{Frames: 8, DirtyLimit: 90}, "DirtyLimit"},
		{pool.Options{Frames: 8, IODepth: -1}, "Depth"},
		{pool.Options{Frames: 8, IODepth: 1 << 30}, "Depth"},
		{pool.Options{Frames: 8, Engine: 99}, "ngine"},
		{pool.Options{Frames: 8, Policy: replacer.LRUK(replacer.LRUKOptions{K: -1})}, "K"},
	} {
		_, err := pool.New(c.options)
		wantErr(t, err, pool.ErrInvalid)
		if !strings.Contains(err.Error(), c.names) {
			t.Errorf("%q does not name %s", err, c.names)
		}
	}
}

func TestFailedAttachLeavesTheStoreOpen(t *testing.T) {
	p := newPool(t, quiet(1))
	s := teststore.New()
	for _, o := range []pool.FileOptions{
		{Create: true, ReadOnly: true},
		{Checksums: true, Seal: func(pool.PageNo, []byte) {}},
		{DoubleWrite: true},
	} {
		wantErr(t, errOf(p.Attach(s, o)), pool.ErrInvalid)
	}
	wantErr(t, errOf(p.Attach(nil, pool.FileOptions{})), pool.ErrInvalid)
	s.Inject(teststore.Fault{Op: teststore.Size, Err: exec.ErrNotFound})
	wantErr(t, errOf(p.Attach(s, pool.FileOptions{})), exec.ErrNotFound)
	ok(t, p.Close())
	wantErr(t, errOf(p.Attach(s, pool.FileOptions{})), pool.ErrClosed)
	equal(t, "closed", s.Closed(), false)
}

func TestImportingPoolLinksOnlyThreeModules(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	const module = "github.com/pagepool/pagepool"
	list := func(format string, args ...string) []string {
		out, err := exec.Command("go", append([]string{"list", "-f", format}, args...)...).Output()
		ok(t, err)
		return strings.Fields(string(out))
	}
	linked := map[string]bool{}
	for _, path := range list("{{with .Module}}{{.Path}}{{end}}", "-deps", ".") {
		linked[path] = true
	}
	equal(t, "modules", fmt.Sprint(linked), fmt.Sprint(map[string]bool{
		module: true, "github.com/cespare/xxhash/v2": true, "go.uber.org/atomic": true, "golang.org/x/sys": true,
	}))
	for _, path := range list(`{{join .Deps " "}}`, "../latch", "../replacer", "../iofile", "../prefetch") {
		if strings.HasPrefix(path, module) && !strings.Contains(path, "/internal/") {
			t.Errorf("a package under pool imports %s", path)
		}
	}
}
