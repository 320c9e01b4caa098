package main

import (
	"cmp"
	"context"
	"io"
	"iter"

	"github.com/pagepool/pagepool/internal/pagesum"
)

const (
	smallestPage = 512
	largestPage  = 1 << 20
)

type verdict int

const (
	sound verdict = iota
	unwritten
	mismatched
	unreadable
	verdicts
)

func judge(n int64, page []byte) verdict {
	switch {
	case pagesum.IsZero(page):
		return unwritten
	case pagesum.Check(uint64(n), page):
		return sound
	}
	return mismatched
}

type checkedPage struct {
	n       int64
	verdict verdict
	err     error // why it is unreadable
}

// A pagedFile is read in chunks of largestPage, which hold whole pages of any size.
type pagedFile struct {
	r    io.ReaderAt
	size int64
}

// read fills b from off. As in the pool, what lies past the end reads as zeros.
func (f pagedFile) read(b []byte, off int64) error {
	want := int(min(int64(len(b)), f.size-off))
	if n, err := f.r.ReadAt(b[:want], off); n < want {
		return cmp.Or(err, io.ErrUnexpectedEOF)
	}
	clear(b[want:])
	return nil
}

// pages checks each page in turn, until ctx ends.
func (f pagedFile) pages(ctx context.Context, pageSize int) iter.Seq[checkedPage] {
	return func(yield func(checkedPage) bool) {
		chunk := make([]byte, largestPage)
		for off := int64(0); off < f.size && ctx.Err() == nil; off += largestPage {
			chunkErr := f.read(chunk, off)
			for at := 0; at < largestPage && off+int64(at) < f.size; at += pageSize {
				data := chunk[at : at+pageSize]
				page := checkedPage{n: (off + int64(at)) / int64(pageSize), verdict: unreadable}
				if chunkErr != nil { // one bad sector must not condemn its neighbours
					page.err = f.read(data, off+int64(at))
				}
				if page.err == nil {
					page.verdict = judge(page.n, data)
				}
				if !yield(page) {
					return
				}
			}
		}
	}
}

// guessPageSize returns a page size at which some page is sound, or 0. One page
// settles it, since a 64-bit checksum does not match by chance. It tries other
// sizes on only the first chunks that hold data, because each costs a pass.
func (f pagedFile) guessPageSize(ctx context.Context, stated int) int {
	const sampleChunks = 64
	chunk := make([]byte, largestPage)
	for off, sampled := int64(0), 0; off < f.size && sampled < sampleChunks && ctx.Err() == nil; off += largestPage {
		if f.read(chunk, off) != nil || pagesum.IsZero(chunk) {
			continue
		}
		sampled++
		if hasSoundPage(chunk, off, stated) {
			return stated
		}
		for size := smallestPage; size <= largestPage; size *= 2 {
			if hasSoundPage(chunk, off, size) {
				return size
			}
		}
	}
	for page := range f.pages(ctx, stated) {
		if page.verdict == sound {
			return stated
		}
	}
	return 0
}

func hasSoundPage(chunk []byte, off int64, pageSize int) bool {
	for at := 0; at < len(chunk); at += pageSize {
		if judge((off+int64(at))/int64(pageSize), chunk[at:at+pageSize]) == sound {
			return true
		}
	}
	return false
}
