package pool

import (
	"context"
	"math/bits"
	"sync"

	"github.com/pagepool/pagepool/internal/aligned"
	"github.com/pagepool/pagepool/internal/pagesum"
	"github.com/pagepool/pagepool/internal/yield"
	"github.com/pagepool/pagepool/iofile"
)

// A batch is copies of some dirty pages of one file on their way to the store,
// and the only way that pages go out. It has the writing flag of each.
//
// Writing copies means that no latch is held during a log flush or I/O, that
// the store never sees bytes change, and that adjacent pages are one buffer.
type batch struct {
	file       *File
	background bool
	refs       []pageRef // ascending
	buffer     *[]byte
	lsn        LSN // the highest of the pages
}

// bufferCache keeps staging buffers by size, in powers of two of pages.
type bufferCache [12]sync.Pool

func sizeClass(pages int) int { return bits.Len(uint(pages - 1)) }

func (f *File) newBatch(pages int, background bool) *batch {
	class := sizeClass(pages)
	buffer, ok := f.pool.buffers[class].Get().(*[]byte)
	if !ok {
		buffer = new(aligned.Bytes(f.pool.PageSize() << class))
	}
	return &batch{file: f, background: background, refs: make([]pageRef, 0, pages), buffer: buffer}
}

func (b *batch) images(from, to int) []byte {
	shift := b.file.pool.shift
	return (*b.buffer)[from<<shift : to<<shift : to<<shift]
}

// add copies a page in. The caller has its writing flag and its Copy latch.
func (b *batch) add(ref pageRef) {
	p := b.file.pool
	fr := &p.frames[ref.frame]
	fr.Latch.Change(0, changed)
	copy(b.images(len(b.refs), len(b.refs)+1), p.page(ref.frame))
	b.lsn = max(b.lsn, LSN(fr.LSN))
	b.refs = append(b.refs, ref)
}

// A run is adjacent pages of a batch that share one call.
type run struct {
	request  iofile.Request
	buf      [1][]byte
	from, to int // in refs
	err      error
}

func (b *batch) split() []run {
	var runs []run
	for k, ref := range b.refs {
		if k == 0 || ref.page != b.refs[k-1].page+1 {
			runs = append(runs, run{from: k, err: errExited})
		}
		runs[len(runs)-1].to = k + 1
	}
	return runs
}

// write sends the batch to the store and gives up the writing flags. It returns
// the first error.
func (b *batch) write(ctx context.Context) (err error) {
	runs := b.split()
	defer func() { err = b.finish(ctx, runs) }()
	if err := b.prepareAndStore(ctx, runs); err != nil {
		for k := range runs {
			runs[k].err = err
		}
	}
	return nil
}

// prepareAndStore returns an error if nothing was written in place. Otherwise
// each run has a result of its own.
func (b *batch) prepareAndStore(ctx context.Context, runs []run) error {
	f, d := b.file, b.file.disk
	if err := d.failure.Load(); err != nil {
		return err
	}
	if flushLog := f.pool.options.FlushLog; flushLog != nil && b.lsn != 0 {
		f.pool.counts.logFlushes.Inc()
		if err := protect("FlushLog", func() error { return flushLog(ctx, b.lsn) }); err != nil {
			return err
		}
	}
	if err := protect("Seal", b.seal); err != nil {
		return err
	}
	yield.Point()
	d.extent.RLock()
	defer d.extent.RUnlock()
	if runs = b.clip(runs); len(runs) == 0 {
		return nil
	}
	if d.log == nil {
		b.store(runs)
		return nil
	}
	pages := make([]uint64, runs[len(runs)-1].to)
	for k := range pages {
		pages[k] = uint64(b.refs[k].page)
	}
	d.length.Raise(uint64(f.offset(b.refs[len(pages)-1].page + 1))) // as a repair would
	return protect("the doublewrite store", func() error {
		return d.log.Write(pages, b.images(0, len(pages)), func() (torn []uint64) {
			b.store(runs)
			for k := range runs {
				if r := &runs[k]; r.err != nil {
					torn = append(torn, pages[r.from:r.to]...)
				}
			}
			return torn
		})
	})
}

func (b *batch) seal() error {
	o := &b.file.options
	for k, ref := range b.refs {
		if page := b.images(k, k+1); o.Checksums {
			pagesum.Seal(uint64(ref.page), page)
		} else if o.Seal != nil {
			o.Seal(ref.page, page)
		}
	}
	return nil
}

// clip leaves out the pages that a truncation has cut off since they were
// copied. It is waiting for their flags in order to drop them.
func (b *batch) clip(runs []run) []run {
	pages := b.file.Pages()
	for len(runs) > 0 {
		last := &runs[len(runs)-1]
		if first := b.refs[last.from].page; first < pages {
			last.to = last.from + int(min(PageNo(last.to-last.from), pages-first))
			break
		}
		last.err = nil
		runs = runs[:len(runs)-1]
	}
	return runs
}

// store writes the runs in place, all at once, and waits for them.
func (b *batch) store(runs []run) {
	f, p, d := b.file, b.file.pool, b.file.disk
	var pending sync.WaitGroup
	pending.Add(len(runs))
	started := p.now()
	requests := make([]*iofile.Request, len(runs))
	for k := range runs {
		r := &runs[k]
		r.buf[0] = b.images(r.from, r.to)
		r.request = iofile.Request{
			Store: d.data.Store, Write: true, Background: b.background,
			Offset: f.offset(b.refs[r.from].page), Bufs: r.buf[:],
			Done: func(err error) {
				if r.err = err; err == nil {
					d.reached.Raise(uint64(f.offset(b.refs[r.to-1].page + 1)))
				}
				p.counts.writes.note(r.to-r.from, p.now()-started, err)
				pending.Done()
			},
		}
		requests[k] = &r.request
		d.length.Raise(uint64(r.request.Offset) + uint64(len(r.buf[0])))
	}
	if len(runs) > 1 || !p.io.TryInline(requests[0]) {
		p.io.Submit(requests...)
	}
	pending.Wait()
	// Before any page turns clean: a sync that no longer finds the page dirty
	// must find this.
	d.data.unsynced.Store(true)
}

func (b *batch) finish(ctx context.Context, runs []run) (first error) {
	f, p := b.file, b.file.pool
	for k := range runs {
		r, end := &runs[k], len(b.refs)
		if k+1 < len(runs) {
			end = runs[k+1].from // r.to may have been clipped
		}
		if r.err != nil && first == nil {
			first = f.pageError("write back", b.refs[r.from].page, r.err)
		}
		for _, ref := range b.refs[r.from:end] {
			yield.Point()
			switch l := &p.frames[ref.frame].Latch; {
			case r.err == nil:
				f.markWritten(ref.frame)
			case end-r.from == 1 && ctx.Err() == nil: // the page itself is to blame
				l.Change(failed, writing)
				p.anyFailed.Store(true)
			default:
				l.Change(0, writing)
			}
			p.announce(ref.frame)
		}
	}
	p.buffers[sizeClass(cap(b.refs))].Put(b.buffer)
	return first
}
