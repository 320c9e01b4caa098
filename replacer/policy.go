// Package replacer holds the policies that choose which page a pool evicts.
// Pass one as pool.Options.Policy.
//
// [Adaptive], the default, needs no tuning and suits most workloads. It,
// [Clock], [TwoQ], [LRUK] and [Random] take no lock. [LRU], [MRU], [FIFO],
// [LFU] and [ARC] keep an exact order under one mutex, which makes them good
// baselines and limits their speed on several cores.
package replacer

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pagepool/pagepool/internal/policy"
)

// ErrInvalid is matched by the error for an unknown policy or a bad parameter.
// [Parse] reports it at once; after a constructor, pool.New does.
var ErrInvalid = errors.New("invalid replacement policy")

// A Policy describes a way to choose victims. It holds no state, so several
// pools may share one. The zero value is [Adaptive].
type Policy policy.Spec

// String is the policy's name, in the form that [Parse] reads.
func (p Policy) String() string {
	if name := policy.Spec(p).Name(); name != "" {
		return name
	}
	return "adaptive"
}

// Parse returns the named policy with its default parameters. It knows
// "adaptive", "clock", "2q", "lru-k" (which is "lru-2"), "lru-1" to "lru-8",
// "lru", "mru", "fifo", "lfu", "random" and "arc", in any letter case.
func Parse(name string) (Policy, error) {
	lower := strings.ToLower(name)
	known := []Policy{Adaptive(), Clock(), LRU(), MRU(), FIFO(), LFU(), Random(0), ARC()}
	names := make([]string, len(known))
	for i, p := range known {
		if names[i] = p.String(); names[i] == lower {
			return p, nil
		}
	}
	return Policy{}, fmt.Errorf("%w: unknown name %.40q (want one of %s)", ErrInvalid, name, strings.Join(names, ", "))
}
