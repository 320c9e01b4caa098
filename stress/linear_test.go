package stress_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/pool"
)

const (
	historyClients = 5
	historyPages   = 5 // appends stop here, give or take one for each client
)

// fileState is the sequential model: a file is an array of versions.
type fileState struct {
	size  pool.PageNo
	pages [historyPages + historyClients]uint64
}

// An event is a call that has returned, with its result. One that failed and
// promises to have changed nothing is left out of the history.
type event struct {
	kind     string
	page     pool.PageNo // for "truncate" and "size", the number of pages
	saw, put uint64
}

func (s fileState) apply(e event) (bool, fileState) {
	exists, ok := e.page < s.size, false
	switch e.kind {
	case "read":
		ok = exists && s.pages[e.page] == e.saw
	case "swap":
		ok = exists && s.pages[e.page] == e.saw
		s.pages[e.page] = e.put
	case "overwrite":
		ok, s.pages[e.page] = exists, e.put
	case "append":
		ok, s.pages[e.page] = e.page == s.size, e.put
		s.size++
	case "absent":
		ok = !exists
	case "size":
		ok = e.page == s.size
	case "truncate":
		ok, s.size = true, e.page
		clear(s.pages[e.page:])
	}
	return ok, s
}

var fileModel = porcupine.Model{
	Init: func() any { return fileState{} },
	Step: func(state, input, _ any) (bool, any) { return state.(fileState).apply(input.(event)) },
}

// A client makes calls and notes what they did.
type client struct {
	file  *pool.File
	rng   *rand.Rand
	clock *atomic.Int64
	event event
}

func (c *client) look(data []byte) (err error) {
	if oneIn(c.rng, 4) {
		runtime.Gosched()
	}
	c.event.saw, err = label{1, c.event.page}.version(data)
	return err
}

func (c *client) put(g pool.WriteGuard, err error) error {
	if err != nil {
		return err
	}
	defer g.Release()
	c.event.page = g.Page()
	label{1, g.Page()}.stamp(g.Data(), c.event.put)
	return nil
}

func (c *client) swap(g pool.WriteGuard, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(c.look(g.Data()), c.put(g, nil))
}

// call makes one call. With an upgrade or a version token, the read and the
// write count as one step, because no writer may come in between.
func (c *client) call(ctx context.Context) error {
	f, n := c.file, pool.PageNo(c.rng.IntN(historyPages))
	c.event = event{kind: "swap", page: n, put: uint64(c.clock.Add(1))}
	switch c.rng.IntN(14) {
	case 0, 1:
		c.event.kind = "read"
		return f.View(ctx, n, c.look)
	case 2, 3:
		c.event.kind = "read"
		g, err := f.Read(ctx, n)
		if err != nil {
			return err
		}
		defer g.Release()
		return c.look(g.Data())
	case 4, 5:
		return c.swap(f.Write(ctx, n))
	case 6:
		return c.swap(f.TryWrite(n))
	case 7:
		g, err := f.Read(ctx, n)
		if err != nil {
			return err
		}
		defer g.Release()
		if err := c.look(g.Data()); err != nil {
			return err
		}
		return c.put(g.Upgrade(ctx))
	case 8:
		version, err := f.Observe(ctx, n, c.look)
		if err != nil {
			return err
		}
		return c.put(version.Write(ctx))
	case 9:
		c.event.kind = "overwrite"
		return c.put(f.Overwrite(ctx, n))
	case 10, 11:
		if c.event.kind, c.event.page = "size", f.Pages(); c.event.page >= historyPages {
			return nil
		}
		c.event.kind = "append"
		return c.put(f.Append(ctx))
	case 12:
		c.event.kind, c.event.page = "truncate", n+1
		return f.Truncate(ctx, n+1)
	}
	c.event.kind = "" // these must have no effect at all
	f.Prefetch(0, historyPages)
	if oneIn(c.rng, 3) {
		return f.Sync(ctx)
	}
	return f.Evict(ctx, n)
}

func (c *client) history(ctx context.Context, id, calls int) (history []porcupine.Operation, _ error) {
	refusals := []error{
		pool.ErrPinned, pool.ErrStale, pool.ErrUpgradeConflict, pool.ErrNotCached, pool.ErrWouldBlock, errInjected,
	}
	for range calls {
		began := c.clock.Add(1)
		err := c.call(ctx)
		ended := c.clock.Add(1)
		switch {
		case errors.Is(err, pool.ErrOutOfRange):
			c.event.kind = "absent"
		case isAny(err, refusals):
			continue
		case err != nil:
			return nil, err
		}
		if c.event.kind != "" {
			history = append(history, porcupine.Operation{ClientId: id, Input: c.event, Call: began, Return: ended})
		}
	}
	return history, nil
}

func TestHistoriesAreLinearizable(t *testing.T) {
	repeat(t, shareLinearizable, func(seed uint64) {
		rng, store := newRand(seed, 1), teststore.New()
		p := newPool(t, pool.Options{
			Frames: pick(rng, 1, 2, 4, 64), PageSize: 1024, Policy: policyFor(seed), DirtyLimit: 0.05, Engine: iofile.Portable,
		})
		f, err := p.Attach(store, pool.FileOptions{Checksums: oneIn(rng, 2)})
		must(t, err)
		if oneIn(rng, 3) {
			injectFaults(store, seed)
		}
		var (
			clock     atomic.Int64
			clients   sync.WaitGroup
			histories [historyClients][]porcupine.Operation
			errs      [historyClients]error
		)
		for id := range historyClients {
			c := client{file: f, rng: newRand(seed, 2+id), clock: &clock}
			clients.Go(func() { histories[id], errs[id] = c.history(t.Context(), id, 80) })
		}
		clients.Wait()
		store.Heal()
		checkIdle(t, p)
		must(t, errors.Join(errors.Join(errs[:]...), p.Close(), store.Violations()))

		if history := slices.Concat(histories[:]...); !porcupine.CheckOperations(fileModel, history) {
			t.Errorf("this history is not linearizable:\n%s", describe(history))
		}
	})
}

func describe(history []porcupine.Operation) string {
	slices.SortFunc(history, func(a, b porcupine.Operation) int { return int(a.Call - b.Call) })
	var b strings.Builder
	for _, op := range history {
		fmt.Fprintf(&b, "%d to %d, client %d: %+v\n", op.Call, op.Return, op.ClientId, op.Input)
	}
	return b.String()
}

func TestImpossibleHistoriesAreRejected(t *testing.T) {
	for name, last := range map[string]event{
		"a stale read":           {kind: "read", saw: 1},
		"a lost update":          {kind: "swap", saw: 1, put: 3},
		"a page appended twice":  {kind: "append", put: 3},
		"a page that went away":  {kind: "absent"},
		"a page that came early": {kind: "read", page: 1},
	} {
		var history []porcupine.Operation
		for i, e := range []event{{kind: "append", put: 1}, {kind: "swap", saw: 1, put: 2}, last} {
			history = append(history, porcupine.Operation{Input: e, Call: int64(2 * i), Return: int64(2*i + 1)})
		}
		if !porcupine.CheckOperations(fileModel, history[:2]) || porcupine.CheckOperations(fileModel, history) {
			t.Errorf("the model does not single out %s", name)
		}
	}
}
