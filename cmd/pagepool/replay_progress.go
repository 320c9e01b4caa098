package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"go.uber.org/atomic"
	"golang.org/x/term"
)

const (
	progressDelay    = 500 * time.Millisecond // short runs show nothing
	progressInterval = 100 * time.Millisecond
)

// terminal reports whether a reader or writer is a terminal.
func terminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// A progressLine is one line of a terminal that is written over and over.
type progressLine struct {
	mu    sync.Mutex
	w     io.Writer
	due   time.Time
	width int // of the text on show
}

func newProgressLine(w io.Writer) *progressLine {
	if !terminal(w) {
		w = io.Discard
	}
	return &progressLine{w: w, due: time.Now().Add(progressDelay)}
}

func (p *progressLine) show(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now := time.Now(); !now.Before(p.due) {
		text := fmt.Sprintf(format, args...)
		fmt.Fprintf(p.w, "\r%-*s", p.width, text)
		p.due, p.width = now.Add(progressInterval), len(text)
	}
}

// counter returns a function that adds up work and shows its share of total.
func (p *progressLine) counter(what string, total int64) func(work int) {
	done := atomic.NewInt64(0)
	return func(work int) { p.show("%s: %d%%", what, min(100, done.Add(int64(work))*100/total)) }
}

func (p *progressLine) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.width > 0 {
		fmt.Fprintf(p.w, "\r%*s\r", p.width, "")
		p.width = 0
	}
}
