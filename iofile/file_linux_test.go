package iofile

import (
	"io/fs"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pagepool/pagepool/internal/aligned"
)

func TestFIFOIsRefusedWithoutWaiting(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	must(t, unix.Mkfifo(path, 0o600))
	for _, readOnly := range []bool{false, true} {
		_, err := Open(path, OpenOptions{ReadOnly: readOnly})
		wantErr(t, err, fs.ErrInvalid)
	}
}

func TestModeIsWhatTheKernelWasTold(t *testing.T) {
	for _, c := range []struct {
		asked, got Mode
		flags      int
	}{{Buffered, Buffered, 0}, {Direct, Direct, unix.O_DIRECT}, {ModeAuto, Direct, unix.O_DIRECT}} {
		f := mustOpen(t, tempPath(t, nil), OpenOptions{Mode: c.asked})
		flags, err := unix.FcntlInt(f.fd, unix.F_GETFL, 0)
		must(t, err)
		if f.Mode() != c.got || flags&(unix.O_DIRECT|unix.O_NONBLOCK) != c.flags {
			t.Errorf("asked for %v, got %v with flags %#o", c.asked, f.Mode(), flags)
		}
	}
}

func TestCloseUnlocksThoughAChildHoldsTheDescriptor(t *testing.T) {
	path := tempPath(t, nil)
	f := mustOpen(t, path, OpenOptions{})
	inherited, err := unix.Dup(int(f.fd))
	must(t, err)
	must(t, f.Close())
	mustOpen(t, path, OpenOptions{})
	must(t, unix.Close(inherited))
}

func TestOffsetsPastFourGiB(t *testing.T) {
	const far = 5 << 30
	want := pattern(1, 2*page)
	for _, e := range []Engine{Portable, IOUring} {
		f := mustOpen(t, tempPath(t, nil), OpenOptions{})
		must(t, write(mustQueue(t, QueueOptions{Engine: e}), f, far, scatter(want)...))
		got := aligned.Bytes(len(want))
		_, err := f.ReadAt(got, far)
		must(t, err)
		wantBytes(t, got, want)
	}
}

func TestBuffersThatTouchShareAVector(t *testing.T) {
	b := slices.Collect(slices.Chunk(aligned.Bytes(6*page), page))
	got := appendVectors(nil, b[0], [][]byte{b[1], b[2], b[4], b[5], b[3]})
	want := []unix.Iovec{vector(&b[0][0], 3*page), vector(&b[4][0], 2*page), vector(&b[3][0], page)}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
