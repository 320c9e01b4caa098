package doublewrite

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/iofile"
)

const testPage = 1024

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t *testing.T, side, data iofile.Store, pageSize, wantRepaired int) *Log {
	t.Helper()
	pending, err := Pending(side)
	must(t, err)
	l, repaired, err := Open(side, data, pageSize)
	must(t, err)
	if repaired != wantRepaired || pending != (repaired > 0) {
		t.Fatalf("pending %v, repaired %d; want %d", pending, repaired, wantRepaired)
	}
	return l
}

// put writes a version of some pages through l, as the pool would. It returns
// the log's error, and the pages that failed in place.
func put(l *Log, version byte, pages ...uint64) (failed []uint64, err error) {
	images := aligned.Bytes(len(pages) * l.pageSize)
	for i, n := range pages {
		copy(images[i*l.pageSize:], bytes.Repeat([]byte{byte(n), version}, l.pageSize/2))
	}
	err = l.Write(pages, images, func() []uint64 {
		for i, n := range pages {
			if _, err := l.data.WriteAt(images[i*l.pageSize:][:l.pageSize], int64(n)*int64(l.pageSize)); err != nil {
				failed = append(failed, n)
			}
		}
		return failed
	})
	return failed, err
}

func mustPut(t *testing.T, l *Log, version byte, pages ...uint64) {
	t.Helper()
	if failed, err := put(l, version, pages...); err != nil || failed != nil {
		t.Fatalf("put: %v; failed in place: %v", err, failed)
	}
}

// versionOf returns the version that put left in page n: 0 for none, and -1 if
// the page is torn or misplaced.
func versionOf(data *teststore.Store, n uint64) int {
	page := data.Peek(int64(n)*testPage, testPage)
	if !bytes.Equal(page[2:], page[:testPage-2]) || page[1] != 0 && page[0] != byte(n) {
		return -1
	}
	return int(page[1])
}

func wantVersions(t *testing.T, data *teststore.Store, want ...int) {
	t.Helper()
	var got []int
	for n := range len(data.Bytes()) / testPage {
		got = append(got, versionOf(data, uint64(n)))
	}
	if !slices.Equal(got, want) {
		t.Errorf("versions %v, want %v", got, want)
	}
}

func golden(t *testing.T) []byte {
	b, err := os.ReadFile("testdata/v1.dblwr")
	must(t, err)
	return b
}

func TestGoldenFileStillReplays(t *testing.T) {
	side, data := teststore.FromBytes(golden(t)), teststore.New()
	l := mustOpen(t, side, data, testPage, 3)
	wantVersions(t, data.Durable(), 1, 2, 0, 2)
	mustOpen(t, side.Durable(), teststore.New(), testPage, 0)

	l.salt = 0x0123456789abcdef
	l.encode(l.buf)
	must(t, side.Truncate(0), l.writeSide(l.buf[:testPage], 0))
	mustPut(t, l, 1, 0, 3)
	mustPut(t, l, 2, 3, 1)
	if !bytes.Equal(side.Bytes(), golden(t)) {
		t.Error("Write no longer produces the golden file")
	}
}

func TestOpenWritesNothingWhenItRefuses(t *testing.T) {
	altered := func(at int, to byte, reseal bool) []byte {
		b := golden(t)
		b[at] = to
		if reseal {
			le.PutUint64(b[504:], xxhash.Sum64(b[:504]))
			le.PutUint64(b[testPage:], recordSum(b[testPage:2*testPage], b[2*testPage:4*testPage]))
		}
		return b
	}
	for name, c := range map[string]struct {
		side []byte
		want error
	}{
		"foreign":           {[]byte("someone's notes"), ErrDamaged},
		"cut header":        {golden(t)[:100], ErrDamaged},
		"zeroed header":     {append(make([]byte, testPage), golden(t)[testPage:]...), ErrDamaged},
		"salt":              {altered(16, 0, false), ErrDamaged},
		"version":           {altered(8, 2, true), errors.ErrUnsupported},
		"other page size":   {altered(13, 8, true)[:2048], ErrPageSize},
		"invalid page size": {altered(12, 1, true), ErrDamaged},
		"earlier image":     {altered(2*testPage, 9, false), ErrDamaged},
		"earlier count":     {altered(testPage+atCount+7, 9, false), ErrDamaged},
		"page number":       {altered(testPage+atPages+7, 0x7f, true), ErrDamaged},
	} {
		side, data := teststore.FromBytes(c.side), teststore.New()
		_, _, err := Open(side, data, testPage)
		if !errors.Is(err, c.want) || side.Calls(teststore.IO&^teststore.Read)+data.Calls(teststore.IO) > 0 {
			t.Errorf("%s: %v, want %v and no writes", name, err, c.want)
		}
	}
}

func TestReadErrorIsNotTakenForTheEndOfTheLog(t *testing.T) {
	for _, cause := range []error{syscall.EIO, io.EOF} {
		for n := 1; ; n++ {
			side, data := teststore.FromBytes(golden(t)), teststore.New()
			side.Inject(teststore.Fault{Op: teststore.Read | teststore.Size, Nth: n, Err: cause, Short: true})
			_, _, err := Open(side, data, testPage)
			if err == nil {
				wantVersions(t, data, 1, 2, 0, 2)
				break
			}
			mustOpen(t, side, data, testPage, 3)
		}
	}
}

func TestInvalidBatchIsRefused(t *testing.T) {
	if _, _, err := Open(teststore.New(), teststore.New(), 1000); err == nil {
		t.Error("Open accepted pages of 1000 bytes")
	}
	l := mustOpen(t, teststore.New(), teststore.New(), testPage, 0)
	inPlace := func() []uint64 { t.Error("inPlace was called"); return nil }
	if l.Write([]uint64{1}, make([]byte, 512), inPlace) == nil ||
		l.Write([]uint64{1 << 60}, make([]byte, testPage), inPlace) == nil ||
		l.Write(make([]uint64, 1025), make([]byte, 1025*testPage), inPlace) == nil {
		t.Error("Write accepted an invalid batch")
	}
}

func TestLargestBatchUsesWholePages(t *testing.T) {
	for _, pageSize := range []int{512, 4096, 1 << 17} {
		side, data := teststore.New(), teststore.New()
		side.Hook(func(c teststore.Call) error {
			if c.Off%int64(pageSize) != 0 || c.Len%pageSize != 0 {
				t.Errorf("%v with pages of %d", c, pageSize)
			}
			return nil
		})
		pages := make([]uint64, MaxBatch(pageSize))
		for i := range pages {
			pages[i] = uint64(i)
		}
		mustPut(t, mustOpen(t, side, data, pageSize, 0), 1, pages...)
		lost := teststore.New()
		mustOpen(t, side, lost, pageSize, len(pages))
		if !bytes.Equal(lost.Bytes(), data.Bytes()) {
			t.Errorf("pages of %d bytes were not restored", pageSize)
		}
	}
}

func TestResetOfAnEmptyLogDoesNoIO(t *testing.T) {
	side, data := teststore.New(), teststore.New()
	l := mustOpen(t, side, data, testPage, 0)
	mustPut(t, l, 1, 0)
	must(t, l.Reset())
	power := teststore.Plug(side, data)
	mustPut(t, l, 2)
	must(t, l.Reset())
	if power.Calls() != 0 {
		t.Errorf("%d calls", power.Calls())
	}
}

func TestResetRewritesOnlyPagesWhoseLatestWriteFailed(t *testing.T) {
	side, data := teststore.New(), teststore.New()
	l := mustOpen(t, side, data, testPage, 0)
	mustPut(t, l, 1, 0, 1, 2)
	data.Inject(teststore.Fault{Op: teststore.Write, Short: true, Err: syscall.ENOSPC})
	_, err := put(l, 2, 1, 2)
	must(t, err)
	_, err = put(l, 3, 1)
	must(t, err)
	if err := l.Reset(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("Reset with torn pages: %v", err)
	}
	mustOpen(t, side.Durable(), teststore.New(), testPage, 3)

	data.Heal()
	mustPut(t, l, 4, 2)
	before := data.Calls(teststore.Write)
	must(t, l.Reset())
	wantVersions(t, data.Durable(), 1, 3, 4)
	if n := data.Calls(teststore.Write) - before; n != 1 {
		t.Errorf("Reset wrote %d pages", n)
	}
}

func TestPanicInPlaceCountsAsFailure(t *testing.T) {
	data := teststore.New()
	l := mustOpen(t, teststore.New(), data, testPage, 0)
	data.Hook(func(teststore.Call) error { panic("in a user's store") })
	func() {
		defer func() { _ = recover() }()
		_, _ = put(l, 1, 0)
	}()
	data.Hook(nil)
	must(t, l.Reset())
	wantVersions(t, data, 1)
}

func TestResetRetiresARecordWhoseWriteFailed(t *testing.T) {
	side, data := teststore.New(), teststore.New()
	l := mustOpen(t, side, data, testPage, 0)
	side.Inject(teststore.Fault{Op: teststore.Sync, Nth: 1, Keep: true})
	if _, err := put(l, 1, 5); !errors.Is(err, syscall.EIO) || data.Calls(teststore.IO) > 0 {
		t.Fatalf("put: %v, after %d calls on the data", err, data.Calls(teststore.IO))
	}
	must(t, l.Reset())
	mustOpen(t, side.Reopen(), data, testPage, 0)
}

func TestConcurrentWritersKeepTheLogWithinItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		side, data := teststore.New(), teststore.New()
		l := mustOpen(t, side, data, testPage, 0)
		l.SetLimit(10 * testPage)
		side.Delay(time.Millisecond, 1)
		data.Delay(time.Millisecond, 2)
		var wg sync.WaitGroup
		for n := range uint64(4) {
			wg.Go(func() {
				for v := range byte(20) {
					if _, err := put(l, v+1, n); err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		after := data.PowerCut(1)
		_, _, err := Open(side.PowerCut(1), after, testPage)
		must(t, err, side.Violations(), data.Violations())
		wantVersions(t, after, 20, 20, 20, 20)
		if n := len(side.Bytes()); n > 10*testPage {
			t.Errorf("the log grew to %d bytes", n)
		}
	})
}

func TestRealFilesAreRepaired(t *testing.T) {
	dir := t.TempDir()
	open := func(name string) *iofile.File {
		f, err := iofile.Open(filepath.Join(dir, name), iofile.OpenOptions{Create: true})
		must(t, err)
		t.Cleanup(func() { must(t, f.Close()) })
		return f
	}
	side, data := open("db"+Suffix), open("db")
	mustPut(t, mustOpen(t, side, data, 4096, 0), 7, 0, 1)
	must(t, data.Truncate(4096+512))
	mustOpen(t, side, data, 4096, 2)
	page := aligned.Bytes(4096)
	_, err := data.ReadAt(page, 4096)
	if err != nil || !bytes.Equal(page, bytes.Repeat([]byte{1, 7}, 2048)) {
		t.Errorf("page 1 ends in %v, %v", page[4094:], err)
	}
}
