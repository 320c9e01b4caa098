package iofile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

func TestOpenRefusesBadInput(t *testing.T) {
	dir := t.TempDir()
	missing := filepath.Join(dir, "missing")
	for _, c := range []struct {
		path string
		o    OpenOptions
		want error
	}{
		{missing, OpenOptions{}, fs.ErrNotExist},
		{dir, OpenOptions{}, syscall.EISDIR},
		{dir, OpenOptions{Create: true}, syscall.EISDIR},
		{dir, OpenOptions{ReadOnly: true, Mode: Direct}, syscall.EISDIR},
		{missing, OpenOptions{Create: true, ReadOnly: true}, fs.ErrInvalid},
		{missing, OpenOptions{Create: true, Mode: Buffered + 1}, fs.ErrInvalid},
		{missing, OpenOptions{Create: true, PageSize: 1000}, fs.ErrInvalid},
		{missing, OpenOptions{Create: true, PageSize: -page}, fs.ErrInvalid},
	} {
		if _, err := Open(c.path, c.o); !errors.Is(err, c.want) {
			t.Errorf("%+v: got error %v, want %v", c.o, err, c.want)
		}
	}
	_, err := os.Stat(missing)
	wantErr(t, err, fs.ErrNotExist)
}

func TestOnlyReadersShareAFile(t *testing.T) {
	path := tempPath(t, nil)
	for _, firstReads := range []bool{false, true} {
		for _, secondReads := range []bool{false, true} {
			first := mustOpen(t, path, OpenOptions{ReadOnly: firstReads})
			second, err := Open(path, OpenOptions{ReadOnly: secondReads})
			if firstReads && secondReads {
				must(t, err)
				must(t, second.Close())
			} else {
				wantErr(t, err, ErrLocked)
			}
			must(t, first.Close())
		}
	}
}

func TestCreateSyncsTheDirectory(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	path := filepath.Join(dir, "new")
	var synced []string
	var failure error = syscall.EIO
	op := opener{directAlignment, func(dir string) error {
		_, err := os.Stat(path)
		must(t, err)
		synced = append(synced, dir)
		return failure
	}}
	_, err = op.open(path, OpenOptions{Create: true})
	wantErr(t, err, syscall.EIO)

	failure = nil // the file exists by now, but its name is not yet durable
	f, err := op.open(path, OpenOptions{Create: true})
	must(t, err)
	must(t, f.Close())
	if !slices.Equal(synced, []string{dir, dir}) {
		t.Errorf("synced %q, want %q twice", synced, dir)
	}
}

func TestAutoFallsBackWhereDirectFails(t *testing.T) {
	for _, c := range []struct {
		align    alignment
		err      error
		pageSize int
	}{
		{err: syscall.EINVAL},
		{align: alignment{offset: 4096, memory: 512}, pageSize: 512},
		{align: alignment{offset: 8192, memory: 512}},
		{align: alignment{offset: 512, memory: 8192}, pageSize: 8192},
	} {
		op := opener{func(*os.File) (alignment, error) { return c.align, c.err }, syncDir}
		path := tempPath(t, nil)
		_, err := op.open(path, OpenOptions{Mode: Direct, PageSize: c.pageSize})
		wantErr(t, err, ErrUnsupported)

		f, err := op.open(path, OpenOptions{PageSize: c.pageSize})
		must(t, err)
		if f.Mode() != Buffered {
			t.Errorf("%+v: mode is %v", c, f.Mode())
		}
		_, err = f.WriteAt([]byte("unaligned"), 3)
		must(t, errors.Join(err, f.Close()))
	}
}

func TestReadAtTakesAnyRange(t *testing.T) {
	want := pattern(1, 2*page+100)
	for _, mode := range []Mode{Buffered, ModeAuto} {
		f := mustOpen(t, tempPath(t, want), OpenOptions{Mode: mode})
		for _, off := range []int{0, 1, page - 1, page, 2 * page, len(want) - 1, len(want), len(want) + 1, 9 * page} {
			for _, size := range []int{0, 1, 100, page, 3 * page} {
				got := pattern(2, size)
				n, err := f.ReadAt(got, int64(off))
				wantBytes(t, got[:n], want[min(off, len(want)):min(off+size, len(want))])
				if n < size {
					wantErr(t, err, io.EOF)
				} else {
					must(t, err)
				}
			}
		}
		_, err := f.ReadAt(make([]byte, 1), -1)
		wantErr(t, err, fs.ErrInvalid)
	}
}

func TestUnalignedDirectWriteIsRefused(t *testing.T) {
	want := pattern(1, page)
	path := tempPath(t, want)
	f := mustOpen(t, path, OpenOptions{Mode: Direct})
	if f.align == noAlignment {
		t.Skip("this system demands no alignment")
	}
	_, err := f.WriteAt(make([]byte, 100), 0)
	wantErr(t, err, fs.ErrInvalid)
	got, err := os.ReadFile(path)
	must(t, err)
	wantBytes(t, got, want)
}

func TestFileSizesSyncsAndCloses(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new")
	f := mustOpen(t, path, OpenOptions{Create: true})
	must(t, f.Truncate(3*page))
	must(t, f.Sync())
	if size, err := f.Size(); size != 3*page || err != nil || f.Name() != path {
		t.Errorf("%s has size %d, error %v", f.Name(), size, err)
	}
	must(t, f.Close())
	_, err := f.WriteAt(pattern(1, page), 0)
	for _, err := range []error{err, f.Sync(), f.Truncate(0), f.Close()} {
		wantErr(t, err, fs.ErrClosed)
	}
	wantErr(t, mustOpen(t, path, OpenOptions{ReadOnly: true}).Truncate(0), fs.ErrPermission)
}
