package pool

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/atomic"
)

// A signal wakes everyone who waits for some condition. A waiter arms it and
// then tests the condition; whoever makes the condition true fires afterwards.
// One of the two sees the other's step, and an unarmed signal costs one load.
type signal struct {
	armed atomic.Bool
	mu    sync.Mutex
	fired chan struct{}
}

func (s *signal) arm() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fired == nil {
		s.fired = make(chan struct{})
		s.armed.Store(true)
	}
	return s.fired
}

func (s *signal) fire() {
	if s.armed.Load() {
		s.fireSlow()
	}
}

func (s *signal) fireSlow() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fired != nil {
		s.armed.Store(false)
		close(s.fired)
		s.fired = nil
	}
}

// A turn is a mutex whose wait honours a context.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	if err := reason(ctx); err != nil {
		return err
	}
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return reason(ctx)
	}
}

func (t turn) try() bool {
	select {
	case t <- struct{}{}:
		return true
	default:
		return false
	}
}

func (t turn) give() { <-t }

// run calls fn in the turn, which it keeps until fn ends even if the caller
// stops waiting. So calls that hang do not pile up.
func (t turn) run(ctx context.Context, fn func() error) error {
	if err := t.take(ctx); err != nil {
		return err
	}
	return detach(ctx, func() error {
		defer t.give()
		return fn()
	})
}

// errShutdown is the cause with which a pool ends contexts. ErrClosed would not
// do, since a caller may cancel a context of its own with that.
var errShutdown = errors.New("the pool is shutting down")

// bind returns a context that also ends when the pool shuts down.
func (p *Pool) bind(ctx context.Context) (bound context.Context, unbind func()) {
	if ctx == context.Background() || ctx == p.life || p.life.Err() != nil {
		return p.life, func() {}
	}
	bound, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(p.life, func() { cancel(errShutdown) })
	return bound, func() {
		stop()
		cancel(nil)
	}
}

// reason is ctx.Err, or ErrClosed if a shutdown is what ended it.
func reason(ctx context.Context) error {
	err := ctx.Err()
	if err != nil && errors.Is(context.Cause(ctx), errShutdown) {
		return ErrClosed
	}
	return err
}

// interrupted replaces an error that only says that ctx ended by the reason.
func interrupted(ctx context.Context, err error) error {
	if err != nil && errors.Is(err, ctx.Err()) {
		return reason(ctx)
	}
	return err
}

func await(ctx context.Context, fired <-chan struct{}) error {
	select {
	case <-fired:
		return nil
	case <-ctx.Done():
		return reason(ctx)
	}
}

// awaitAtMost is await with a limit on the time. With no channel it sleeps.
func awaitAtMost(ctx context.Context, fired <-chan struct{}, limit time.Duration) error {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-fired:
	case <-timer.C:
	case <-ctx.Done():
		return reason(ctx)
	}
	return nil
}

// errExited stands in for the result of a goroutine that a user's function
// ended with runtime.Goexit.
var errExited = errors.New("a callback ended its goroutine")

// spawn runs fn on a goroutine of its own and sends its result, come what may.
func spawn(result chan<- error, fn func() error) {
	go func() {
		err := errExited
		defer func() { result <- err }()
		err = fn()
	}()
}

func awaitResult(ctx context.Context, result <-chan error) error {
	select {
	case err := <-result:
		return interrupted(ctx, err)
	case <-ctx.Done():
		return reason(ctx)
	}
}

// detach runs fn, which makes calls that no context can end, and waits for it
// only as long as ctx lasts.
func detach(ctx context.Context, fn func() error) error {
	result := make(chan error, 1)
	spawn(result, fn)
	return awaitResult(ctx, result)
}
