package iofile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/pagepool/pagepool/internal/aligned"
)

// Open opens a regular file and locks it: exclusively, or shared if ReadOnly
// is set. A conflict is ErrLocked: at once within this process, and after a
// quarter of a second with another, which may have been killed just now.
func Open(path string, o OpenOptions) (*File, error) {
	return opener{directAlignment, syncDir}.open(path, o)
}

// opener holds the steps of Open whose outcome depends on the file system, so
// that tests can stand in for file systems that they do not have.
type opener struct {
	alignment func(*os.File) (alignment, error)
	syncDir   func(dir string) error
}

func (op opener) open(path string, o OpenOptions) (*File, error) {
	f := &File{name: path, mode: Buffered, align: noAlignment, readOnly: o.ReadOnly}
	if err := o.validate(); err != nil {
		return nil, f.wrap("open", err)
	}
	flag := os.O_RDWR
	if o.ReadOnly {
		flag = os.O_RDONLY
	} else if o.Create {
		flag |= os.O_CREATE
	}
	var err error
	if f.os, err = os.OpenFile(path, flag|openNoWait, 0o666); err != nil {
		return nil, err
	}
	if err := op.prepare(f, o); err != nil {
		return nil, f.wrap("open", errors.Join(err, f.os.Close()))
	}
	return f, nil
}

func (op opener) prepare(f *File, o OpenOptions) error {
	info, err := f.os.Stat()
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return syscall.EISDIR
	case !info.Mode().IsRegular():
		return fmt.Errorf("%w: not a regular file", fs.ErrInvalid)
	}
	if o.Mode != Buffered {
		err := op.makeDirect(f, cmp.Or(o.PageSize, defaultPageSize))
		if err != nil && o.Mode == Direct {
			return fmt.Errorf("direct I/O: %w: %w", ErrUnsupported, err)
		}
	}
	// An empty file may be new, or left by a crash before its creator got here.
	if o.Create && info.Size() == 0 {
		if err := op.syncParent(f.name); err != nil {
			return fmt.Errorf("sync directory: %w", err)
		}
	}
	f.fd = f.os.Fd()
	if err := setBlocking(f.fd); err != nil {
		return err
	}
	return f.lock(info)
}

// makeDirect switches f to direct I/O, or leaves it as it was and says why.
func (op opener) makeDirect(f *File, pageSize int) error {
	a, err := op.alignment(f.os)
	if err != nil {
		return err
	}
	if need := max(a.offset, a.memory); pageSize < need {
		return fmt.Errorf("page size %d is below the file system's alignment of %d", pageSize, need)
	}
	if a.memory > aligned.Boundary {
		return fmt.Errorf("the device needs buffers aligned to %d bytes", a.memory)
	}
	if err := f.bypassCache(); err != nil {
		return err
	}
	f.mode, f.align = Direct, a
	return nil
}

// syncParent syncs the directory that holds the file itself, not a link to it.
func (op opener) syncParent(path string) error {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	return op.syncDir(filepath.Dir(target))
}
