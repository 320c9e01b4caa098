// Command wal shows how a write-ahead log and the pool work together. It moves
// money between accounts, and can be killed at any moment: the next run recovers
// every transfer that was reported as committed, and no half of one.
//
//	go run ./examples/wal -transfers 100000 DIR
//
// bank.go has all the calls on the pool, and log.go is the log.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"sync"

	"github.com/pagepool/pagepool/pool"
)

const (
	commitEvery     = 100 // transfers
	checkpointEvery = 500
)

func main() {
	transfers := flag.Int("transfers", 10_000, "how many transfers to make after recovery")
	flag.Parse()
	if flag.NArg() != 1 || *transfers < 0 {
		fmt.Fprintln(os.Stderr, "usage: wal [-transfers N] DIR")
		os.Exit(2)
	}
	if err := run(context.Background(), os.Stdout, flag.Arg(0), *transfers); err != nil {
		fmt.Fprintln(os.Stderr, "wal:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, dir string, transfers int) (err error) {
	b, err := openBank(ctx, dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.close()) }()
	balances, err := b.balances(ctx)
	if err != nil {
		return err
	}
	var total int64
	for _, balance := range balances {
		total += balance
	}
	fmt.Fprintf(out, "recovered %d transfers; the balances add up to %d\n", b.log.position(), total)
	if err := work(ctx, out, b, transfers); err != nil {
		return err
	}
	return b.checkpoint(ctx)
}

// work makes the transfers, while checkpoints run beside them.
func work(ctx context.Context, out io.Writer, b *bank, transfers int) (err error) {
	var (
		checkpoints   sync.WaitGroup
		checkpointErr error
	)
	due := make(chan struct{}, 1)
	checkpoints.Go(func() {
		for range due {
			checkpointErr = errors.Join(checkpointErr, b.checkpoint(ctx))
		}
	})
	defer func() {
		close(due)
		checkpoints.Wait()
		err = errors.Join(err, checkpointErr)
	}()
	for done := 1; done <= transfers; done++ {
		from, to, amount := plan(b.log.position() + 1)
		lsn, err := b.transfer(ctx, from, to, amount)
		if err != nil {
			return err
		}
		// A commit syncs the log and writes no page.
		if done%commitEvery == 0 || done == transfers {
			if err := b.log.flush(lsn); err != nil {
				return err
			}
			fmt.Fprintln(out, "committed", lsn)
		}
		if done%checkpointEvery == 0 {
			select {
			case due <- struct{}{}:
			default:
			}
		}
	}
	return nil
}

// plan derives a transfer from its number, so that a test can tell what the
// balances must be after any number of them.
func plan(n pool.LSN) (from, to uint32, amount int64) {
	r := rand.New(rand.NewPCG(uint64(n), 0))
	from = r.Uint32N(accounts)
	return from, (from + 1 + r.Uint32N(accounts-1)) % accounts, 1 + r.Int64N(100)
}
