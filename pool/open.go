package pool

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pagepool/pagepool/internal/doublewrite"
	"github.com/pagepool/pagepool/internal/pagesum"
	"github.com/pagepool/pagepool/iofile"
)

// Open adds the local file at path to the pool. The file has no header, so an
// existing database opens as it is. A file that another pool or process has
// open for writing is refused with [iofile.ErrLocked].
func (p *Pool) Open(path string, o FileOptions) (*File, error) {
	o.Name = cmp.Or(o.Name, path)
	f, err := p.open(path, o)
	return f, opError("open "+o.Name, err)
}

// Attach adds a store to the pool, which closes it with the file. If Attach
// fails, the store is still the caller's.
func (p *Pool) Attach(s iofile.Store, o FileOptions) (*File, error) {
	err := p.checkOpening(o)
	switch {
	case err != nil:
	case s == nil:
		err = fmt.Errorf("%w: the store is nil", ErrInvalid)
	case o.DoubleWrite && o.DoubleWriteStore == nil:
		err = fmt.Errorf("%w: DoubleWrite on a store needs a DoubleWriteStore", ErrInvalid)
	}
	if err != nil {
		return nil, opError("attach", err)
	}
	f, err := p.attach(p.newDisk(s, o.DoubleWriteStore, o.ReadOnly), o)
	return f, opError("attach", err)
}

func (p *Pool) checkOpening(o FileOptions) error {
	return cmp.Or(reason(p.life), o.check())
}

func (p *Pool) open(path string, o FileOptions) (_ *File, err error) {
	if err := p.checkOpening(o); err != nil {
		return nil, err
	}
	// The side file of a database that was deleted must not repair a new one.
	if _, err := os.Stat(path); o.Create && errors.Is(err, fs.ErrNotExist) && exists(path+doublewrite.Suffix) {
		if err := os.Remove(path + doublewrite.Suffix); err != nil {
			return nil, err
		}
	}
	data, err := iofile.Open(path, iofile.OpenOptions{
		Create: o.Create, ReadOnly: o.ReadOnly, Mode: o.Mode, PageSize: p.PageSize(),
	})
	if err != nil {
		return nil, err
	}
	if o.Mode == iofile.ModeAuto && data.Mode() != iofile.Direct {
		p.options.Logger.Info("pagepool: using buffered I/O; ask for direct I/O by name to learn why", "file", o.Name)
	}
	d := p.newDisk(data, o.DoubleWriteStore, o.ReadOnly)
	defer func() {
		if err == nil {
			return
		}
		if o.DoubleWriteStore != nil {
			d.side.Store = nil // still the caller's
		}
		err = errors.Join(err, d.close(false))
	}()
	if o.DoubleWriteStore == nil {
		if err := p.openSide(d, path, o); err != nil {
			return nil, err
		}
	}
	return p.attach(d, o)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// openSide opens the side file if it is wanted, or if a crash has left one.
// It lies beside the file itself, whichever link led there.
func (p *Pool) openSide(d *disk, path string, o FileOptions) error {
	path, err := filepath.EvalSymlinks(path)
	if err == nil {
		path, err = filepath.Abs(path + doublewrite.Suffix)
	}
	wanted := o.DoubleWrite && !o.ReadOnly
	if err != nil || !wanted && !exists(path) {
		return err
	}
	side, err := iofile.Open(path, iofile.OpenOptions{
		Create: wanted, ReadOnly: o.ReadOnly, Mode: iofile.Buffered, PageSize: p.PageSize(),
	})
	if err != nil {
		return err
	}
	d.side.Store = side
	if !o.ReadOnly {
		d.sidePath = path
	}
	return nil
}

// repair mends torn pages from the side store, and keeps its log if it is wanted.
func (p *Pool) repair(d *disk, o FileOptions) error {
	if o.ReadOnly {
		pending, err := doublewrite.Pending(&d.side)
		if pending {
			return fmt.Errorf("%w, and has pages to repair after a crash: open it for writing once", ErrReadOnly)
		}
		return err
	}
	log, repaired, err := doublewrite.Open(&d.side, &d.data, p.PageSize())
	if err != nil {
		return err
	}
	if repaired > 0 {
		p.options.Logger.Info("pagepool: restored pages from the doublewrite file", "file", o.Name, "pages", repaired)
	}
	if o.DoubleWrite || o.DoubleWriteStore != nil {
		d.log = log
	}
	return nil
}

func (p *Pool) attach(d *disk, o FileOptions) (*File, error) {
	if d.side.Store != nil {
		if err := p.repair(d, o); errors.Is(err, doublewrite.ErrDamaged) {
			return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
		} else if err != nil {
			return nil, err
		}
	}
	size, err := d.data.Size()
	if err != nil {
		return nil, err
	}
	f := &File{pool: p, dataSize: p.PageSize(), name: o.Name, options: o, disk: d, barrier: noBarrier, admin: newTurn()}
	if size < 0 {
		return nil, fmt.Errorf("%w: the store's size is %d", ErrInvalid, size)
	}
	if o.Checksums {
		f.dataSize -= pagesum.Size
	}
	f.window = p.arena.Window(p.PageSize(), f.dataSize)
	d.length.Store(uint64(size))
	d.reached.Store(uint64(size))
	f.byteOps.Open(0)
	f.size.Store(size)
	f.publishLimit()
	published := make(chan struct{})
	defer close(published)
	err = p.files.add(f, func() {
		f.name = cmp.Or(f.name, fmt.Sprintf("store %d", f.serial))
		if o.WarmList != "" {
			p.background.Go(func() {
				<-published
				f.warm()
			})
		}
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}
