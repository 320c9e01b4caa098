//go:build race

package pool

import (
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagepool/pagepool/latch"
)

// The ledger catches misuse of guards in race builds. It is kept by frame: one
// lock for all would order unrelated goroutines and hide their races.
type ledger struct{ accounts []account }

type account struct {
	mu     sync.Mutex
	issued uint64
	out    []loan
	sum    uint64 // of the page, as the last writer left it
	summed bool
}

type loan struct {
	id           uint64
	stack        [8]uintptr
	foundChanged bool // since the last guard let go
}

// A ticket names a loan. A guard keeps it after Release, as proof that it is no
// zero guard.
type ticket struct{ id uint64 }

const (
	poison = 0xdb
	// leakPatience is how long a shutdown waits before it says what for.
	leakPatience = 10 * time.Second
)

func (l *ledger) init(frames int) { l.accounts = make([]account, frames) }

func (l *ledger) lock(i uint32) *account {
	a := &l.accounts[i]
	a.mu.Lock()
	return a
}

// unchanged reports whether the page is as the last writer left it.
func (a *account) unchanged(data []byte) bool {
	sum := xxhash.Sum64(data)
	same := !a.summed || sum == a.sum
	a.sum, a.summed = sum, true
	return same
}

func (a *account) find(t ticket) int {
	for k, loan := range slices.Backward(a.out) {
		if loan.id == t.id {
			return k
		}
	}
	return -1
}

func (l *ledger) issue(f *File, i uint32, m latch.Mode) ticket {
	a := l.lock(i)
	defer a.mu.Unlock()
	a.issued++
	a.out = append(a.out, loan{id: a.issued, foundChanged: m != latch.Pin && !a.unchanged(f.data(i))})
	runtime.Callers(3, a.out[len(a.out)-1].stack[:])
	return ticket{a.issued}
}

// convert renews a loan, so that copies of the guard that was traded in are stale.
func (l *ledger) convert(h *hold, m latch.Mode) {
	a := l.lock(h.frame)
	defer a.mu.Unlock()
	if m == latch.Shared {
		a.unchanged(h.file.data(h.frame))
	}
	a.issued++
	a.out[a.find(h.ticket)].id = a.issued
	h.ticket.id = a.issued
}

// redeem ends a loan. The caller panics with any misuse once it has let go.
func (l *ledger) redeem(h *hold, m latch.Mode) (misuse string) {
	h.audit("Release")
	a := l.lock(h.frame)
	defer a.mu.Unlock()
	k := a.find(h.ticket)
	if m != latch.Pin && !a.unchanged(h.file.data(h.frame)) && m == latch.Shared {
		misuse = fmt.Sprintf("pagepool: page %d of %s was written through a read guard%s", h.page, h.file.name, a.out[k].place())
	}
	if a.out[k].foundChanged {
		misuse = fmt.Sprintf("pagepool: page %d of %s changed with no write guard: "+
			"a slice from Data was written after Release, or through a read guard", h.page, h.file.name)
	}
	a.out = slices.Delete(a.out, k, k+1)
	return misuse
}

func (h *hold) audit(method string) {
	if h.file == nil {
		if h.ticket.id != 0 {
			panic(fmt.Sprintf("pagepool: %s on a guard of page %d after its Release", method, h.page))
		}
		return
	}
	a := h.file.pool.ledger.lock(h.frame)
	defer a.mu.Unlock()
	if a.find(h.ticket) < 0 {
		panic(fmt.Sprintf("pagepool: %s on a stale copy of a guard of page %d of %s", method, h.page, h.file.name))
	}
}

// forget poisons a frame whose page is leaving. A slice kept from it then shows
// nonsense, and the race detector sees a write.
func (l *ledger) forget(p *Pool, i uint32) {
	a := l.lock(i)
	defer a.mu.Unlock()
	a.summed = false
	page := p.page(i)
	page[0] = poison
	for done := 1; done < len(page); done *= 2 {
		copy(page[done:], page[:done])
	}
}

// holders says where the guards that are out on frame i were taken.
func (l *ledger) holders(i uint32) string {
	a := l.lock(i)
	defer a.mu.Unlock()
	var places string
	for _, loan := range a.out[:min(len(a.out), 4)] {
		places += loan.place()
	}
	return places
}

func (l loan) place() string {
	frames := runtime.CallersFrames(l.stack[:])
	for {
		f, more := frames.Next()
		if ours := strings.Contains(f.Function, "/pagepool/pool.") && !strings.HasSuffix(f.File, "_test.go"); !ours || !more {
			return fmt.Sprintf("\n\ttaken by %s at %s:%d", f.Function, f.File, f.Line)
		}
	}
}

// watchShutdown reports the guards that keep a shutdown waiting, since Close
// has no deadline at which to do so.
func (*ledger) watchShutdown(p *Pool) (stop func()) {
	timer := time.AfterFunc(leakPatience, func() {
		log := p.options.Logger
		if log.Handler() == slog.DiscardHandler {
			log = slog.Default()
		}
		log.Warn("pagepool: still waiting for guards to be released", "error", p.heldPages("shut down"))
	})
	return func() { timer.Stop() }
}
