package teststore_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/iofile"
)

var _ iofile.Store = (*teststore.Store)(nil)

// sectors returns a sector filled with each letter of s.
func sectors(s string) []byte {
	var b []byte
	for _, c := range []byte(s) {
		b = append(b, bytes.Repeat([]byte{c}, teststore.Sector)...)
	}
	return b
}

// letters is the inverse of sectors, with "." for zeros and "?" for a mixture.
func letters(s *teststore.Store) string {
	var out []byte
	for sector := range slices.Chunk(s.Bytes(), teststore.Sector) {
		c := max(sector[0], '.')
		if bytes.Count(sector, sector[:1]) != teststore.Sector {
			c = '?'
		}
		out = append(out, c)
	}
	return string(out)
}

func write(s *teststore.Store, sector int64, text string) error {
	_, err := s.WriteAt(sectors(text), sector*teststore.Sector)
	return err
}

func must(t rapid.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// hold blocks calls of kind op until the returned function is called.
func hold(s *teststore.Store, op teststore.Op) (release func()) {
	gate := make(chan struct{})
	s.Hook(func(c teststore.Call) error {
		if c.Op&op != 0 {
			<-gate
		}
		return nil
	})
	return func() { close(gate); synctest.Wait() }
}

func TestStoreBehavesLikeAByteSlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := teststore.New()
		var model, synced []byte
		place := rapid.IntRange(0, 10_000)
		grow := func(n int) { model = append(model, make([]byte, max(0, n-len(model)))...) }
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				off, b := place.Draw(t, "off"), bytes.Repeat([]byte{rapid.Byte().Draw(t, "byte")}, 1+place.Draw(t, "len"))
				_, err := s.WriteAt(b, int64(off))
				must(t, err)
				grow(off + len(b))
				copy(model[off:], b)
			},
			"read": func(t *rapid.T) {
				off, b := place.Draw(t, "off"), bytes.Repeat([]byte{1}, place.Draw(t, "len"))
				want := model[min(off, len(model)):min(off+len(b), len(model))]
				n, err := s.ReadAt(b, int64(off))
				if !bytes.Equal(b[:n], want) || errors.Is(err, io.EOF) != (n < len(b)) {
					t.Fatalf("read %d bytes, %v; want %d", n, err, len(want))
				}
			},
			"truncate": func(t *rapid.T) {
				n := place.Draw(t, "size")
				must(t, s.Truncate(int64(n)))
				grow(n)
				model = model[:n]
			},
			"sync":   func(t *rapid.T) { must(t, s.Sync()); synced = bytes.Clone(model) },
			"reopen": func(t *rapid.T) { must(t, s.Close(), s.Violations()); s = s.Reopen() },
			"": func(t *rapid.T) {
				size, err := s.Size()
				if err != nil || size != int64(len(model)) || !bytes.Equal(s.Bytes(), model) || !bytes.Equal(s.Durable().Bytes(), synced) {
					t.Fatalf("the store (%d bytes, %v) differs from the model", size, err)
				}
			},
		})
	})
}

func TestHugeStoreIsSparse(t *testing.T) {
	s := teststore.Sized(1 << 60)
	must(t, write(s, 1<<50, "a"), s.Sync())
	if got := s.PowerCut(1).Peek(1<<59-512, 1024); !bytes.Equal(got, sectors("\x00a")) {
		t.Errorf("read back %x", got)
	}
}

func TestNthCallFailsAndIsCounted(t *testing.T) {
	s := teststore.New()
	must(t, write(s, 0, "a"))
	s.Inject(teststore.Fault{Op: teststore.Write, Nth: 2, Err: syscall.ENOSPC})
	must(t, s.Sync(), write(s, 1, "b"))
	if err := write(s, 2, "c"); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("second write: %v", err)
	}
	must(t, write(s, 3, "d"))
	if letters(s) != "ab.d" || s.Calls(teststore.IO) != 5 || s.Transferred(teststore.Write) != 3*512 {
		t.Errorf("%s after %d calls of %d bytes", letters(s), s.Calls(teststore.IO), s.Transferred(teststore.Write))
	}
}

func TestRateOfFailureFollowsItsSeed(t *testing.T) {
	failures := func(seed uint64) (at []int) {
		s := teststore.New()
		s.Inject(teststore.Fault{Op: teststore.Sync, Rate: 0.2, Seed: seed})
		for i := range 1000 {
			if errors.Is(s.Sync(), syscall.EIO) {
				at = append(at, i)
			}
		}
		return at
	}
	if a := failures(1); len(a) < 150 || len(a) > 250 || !slices.Equal(a, failures(1)) || slices.Equal(a, failures(2)) {
		t.Errorf("failures at %v", a)
	}
}

func TestShortTransferMovesAPrefix(t *testing.T) {
	s := teststore.FromBytes(sectors("aa"))
	s.Inject(teststore.Fault{Op: teststore.Read | teststore.Write, Short: true})
	if n, err := s.WriteAt(sectors("bb"), 0); n != 512 || err == nil || letters(s) != "ba" {
		t.Errorf("wrote %d, %v, leaving %s", n, err, letters(s))
	}
	if n, err := s.ReadAt(make([]byte, 1024), 0); n != 512 || !errors.Is(err, syscall.EIO) {
		t.Errorf("read %d, %v", n, err)
	}
	s.Heal()
	must(t, write(s, 0, "cc"))
}

func TestFailedSyncDropsDataUnlessToldToKeepIt(t *testing.T) {
	for keep, want := range map[bool]string{false: "a", true: "bb"} {
		s := teststore.FromBytes(sectors("a"))
		s.Inject(teststore.Fault{Op: teststore.Sync, Nth: 1, Keep: keep})
		must(t, write(s, 0, "bb"))
		if s.Sync() == nil || letters(s.Durable()) != "a" {
			t.Error("the first sync worked")
		}
		must(t, s.Sync())
		if letters(s) != want || letters(s.Durable()) != want {
			t.Errorf("keep %v: %s, want %s", keep, letters(s), want)
		}
	}
}

func TestHookSeesAndFailsCalls(t *testing.T) {
	s := teststore.New()
	s.Hook(func(c teststore.Call) error { return errors.New(c.String() + " " + string(c.Data[:1])) })
	if err := write(s, 1, "xy"); err == nil || err.Error() != "write of 1024 bytes at 512 x" || letters(s) != "" {
		t.Errorf("%v, leaving %q", err, letters(s))
	}
}

func TestDelayReordersCompletions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := teststore.New()
		s.Delay(time.Second, 1)
		done := make(chan int64)
		for i := range int64(10) {
			go func() { _ = write(s, i, "a"); done <- i }()
			synctest.Wait()
		}
		var order []int64
		for range 10 {
			order = append(order, <-done)
		}
		if slices.IsSorted(order) || letters(s) != "aaaaaaaaaa" {
			t.Errorf("order %v, contents %s", order, letters(s))
		}
	})
}

func TestBrokenRulesAreReported(t *testing.T) {
	for want, misbehave := range map[string]func(s *teststore.Store){
		"":                func(s *teststore.Store) { go func() { _ = write(s, 2, "b") }() },
		"during write of": func(s *teststore.Store) { go func() { _ = write(s, 1, "b") }() },
		"close during":    func(s *teststore.Store) { _ = s.Close() },
		"out of range":    func(s *teststore.Store) { _ = s.Truncate(-1) },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := teststore.New()
			release := hold(s, teststore.Write)
			go func() { _ = write(s, 0, "aa") }()
			synctest.Wait()
			misbehave(s)
			synctest.Wait()
			release()
			wantViolation(t, s, want)
		})
	}

	s, buf := teststore.New(), sectors("a")
	s.Hook(func(teststore.Call) error { buf[9]++; return nil })
	_, err := s.WriteAt(buf, 0)
	must(t, err, s.Close())
	wantViolation(t, s, "buffer changed")
	if err := s.Sync(); !errors.Is(err, fs.ErrClosed) || !s.Closed() {
		t.Errorf("Sync after Close: %v", err)
	}
	wantViolation(t, s, "sync after close")
}

func wantViolation(t *testing.T, s *teststore.Store, want string) {
	t.Helper()
	if err := s.Violations(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("violations: %v; want %q", err, want)
	}
}

func TestConcurrentWritesAndSyncsLoseNothing(t *testing.T) {
	s := teststore.New()
	var wg sync.WaitGroup
	for i := range int64(8) {
		wg.Go(func() {
			for _, text := range strings.Split("abcdefgh", "") {
				err := errors.Join(write(s, i, text), s.Sync())
				if got := letters(s.Durable()); err != nil || got[i] != text[0] {
					t.Errorf("sector %d of %s is not %s: %v", i, got, text, err)
				}
			}
		})
	}
	wg.Wait()
	must(t, s.Violations())
}
