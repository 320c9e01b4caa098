package pool_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagepool/pagepool/internal/teststore"
	"github.com/pagepool/pagepool/iofile"
	"github.com/pagepool/pagepool/pool"
)

// A nil from the checkpoint would let its caller trim the log that recovery needs.
func TestCheckpointFailsIfAConcurrentCloseLosesItsPages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const frames = 8
		p, err := pool.New(pool.Options{Frames: frames, Engine: iofile.Portable})
		if err != nil {
			t.Fatal(err)
		}
		store := teststore.New()
		f, err := p.Attach(store, pool.FileOptions{})
		if err != nil {
			t.Fatal(err)
		}
		for range frames {
			g, err := f.Append(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			g.Release()
		}
		checkpointed := make(chan error)
		go func() { checkpointed <- p.CheckpointOver(t.Context(), time.Hour) }()
		synctest.Wait() // it pauses between two batches

		store.Inject(teststore.Fault{Op: teststore.Sync})
		if err := f.Close(); !errors.Is(err, pool.ErrSyncFailed) {
			t.Errorf("Close gave %v", err)
		}
		if err := <-checkpointed; !errors.Is(err, pool.ErrSyncFailed) {
			t.Errorf("the checkpoint gave %v, and its pages are lost", err)
		}
		if err := p.Close(); err != nil {
			t.Error(err)
		}
	})
}
