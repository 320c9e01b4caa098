//go:build race

package pool_test

import (
	"bytes"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func wantPanic(t *testing.T, text string, fn func()) {
	t.Helper()
	if got := panicOf(fn); !strings.Contains(got, text) {
		t.Fatalf("got panic %q, want one with %q", got, text)
	}
}

func TestAStaleCopyOfAGuardPanics(t *testing.T) {
	r := newRig(t, quiet(1), 1)
	other, g := r.hold(0), r.hold(0)
	stale := g
	g.Release()
	wantPanic(t, "stale copy", stale.Release)
	wantPanic(t, "stale copy", func() { stale.Data() })
	wantPanic(t, "after its Release", func() { g.Data() })
	equal(t, "the other reader's pin", r.p.Stats().Pinned, 1)

	stale = other
	w, err := other.TryUpgrade()
	ok(t, err)
	wantPanic(t, "stale copy", stale.Release)
	w.Release()
}

func TestWritesWithoutAWriteGuardPanic(t *testing.T) {
	r := newRig(t, quiet(1), 2)
	g := r.hold(0)
	g.Data()[100] = 1
	wantPanic(t, "written through a read guard", g.Release)

	w := r.holdForWrite(0)
	kept := w.Data()
	w.Release()
	kept[100] = 2
	wantPanic(t, "after Release", func() { r.read(0) })
	equal(t, "pinned", r.p.Stats().Pinned, 0)

	ok(t, r.f.Evict(t.Context(), 0))
	equal(t, "poisoned bytes", bytes.Count(kept, []byte{0xdb}), pageSize)
}

func TestAGuardNeverReleasedIsReportedWithItsPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		o := quiet(1)
		o.Logger = slog.New(slog.NewTextHandler(&log, nil))
		r := newRig(t, o, 1)
		g, err := r.f.Read(t.Context(), 0)
		ok(t, err)
		for _, err := range []error{r.f.Evict(t.Context(), 0), r.f.Close(), r.p.Shutdown(soon(t))} {
			equal(t, "names this file", strings.Contains(err.Error(), "misuse_test.go:"), true)
		}
		closing := blocked(t, r.p.Close)
		time.Sleep(time.Minute) // the bubble's time
		synctest.Wait()
		equal(t, "logged", strings.Contains(log.String(), "misuse_test.go:"), true)
		g.Release()
		ok(t, closing.ended())
	})
}

func TestTheRaceDetectorSeesPages(t *testing.T) {
	if os.Getenv("PAGEPOOL_TEST_RACE") == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "PAGEPOOL_TEST_RACE=1")
		out, _ := cmd.CombinedOutput() // it fails, by design
		equal(t, "reported", bytes.Contains(out, []byte("DATA RACE")), true)
		return
	}
	g := newRig(t, quiet(1), 1).holdForWrite(0)
	defer g.Release()
	data, done := g.Data(), make(chan struct{})
	go func() {
		data[0] = 1
		close(done)
	}()
	data[0] = 2
	<-done
}
