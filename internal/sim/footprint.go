package sim

import (
	"context"
	"maps"
	"math/bits"

	"github.com/pagepool/pagepool/internal/trace"
)

// A Footprint is the number of distinct pages in a trace.
type Footprint struct {
	Pages int64
	Exact bool // otherwise the standard error is under 0.6%
}

const footprintSample = 1 << 16

// measure counts pages in fixed memory by Wegman's adaptive sampling: it keeps
// those whose hash ends in enough zeros, and asks for one more when it is full.
func measure(ctx context.Context, tape *trace.Tape) (Footprint, error) {
	sample := map[uint64]struct{}{}
	zeros := 0
	tooFew := func(hash uint64, _ struct{}) bool { return bits.TrailingZeros64(hash) < zeros }
	err := tape.Play(ctx, func(refs []trace.Ref) error {
		for _, ref := range refs {
			if hash := mix(ref.Key); bits.TrailingZeros64(hash) >= zeros {
				sample[hash] = struct{}{}
			}
		}
		for len(sample) > footprintSample {
			zeros++
			maps.DeleteFunc(sample, tooFew)
		}
		return nil
	})
	return Footprint{min(int64(len(sample))<<zeros, tape.Refs), zeros == 0}, err
}

// Sizes picks numbers of frames that show how a policy fares on the trace: the
// steps of 1, 2, 5, 10 from a 200th of the footprint to just below all of it.
// For ten pages or fewer it picks every size.
func (f Footprint) Sizes() []int {
	var sizes []int
	if f.Pages <= 10 {
		for n := range int(f.Pages) {
			sizes = append(sizes, n+1)
		}
		return sizes
	}
	top := min(f.Pages, MaxFrames)
	for decade := int64(1); decade < top; decade *= 10 {
		for _, n := range []int64{decade, 2 * decade, 5 * decade} {
			if n*200 >= top && n < top {
				sizes = append(sizes, int(n))
			}
		}
	}
	return sizes
}
