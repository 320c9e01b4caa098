//go:build !race

package pool

import "github.com/pagepool/pagepool/latch"

// Outside race builds guards are not tracked; see ledger_race.go.
type (
	ledger struct{}
	ticket struct{}
)

func (*ledger) init(int)                                 {}
func (*ledger) issue(*File, uint32, latch.Mode) ticket   { return ticket{} }
func (*ledger) convert(*hold, latch.Mode)                {}
func (*ledger) redeem(*hold, latch.Mode) (misuse string) { return "" }
func (*ledger) forget(*Pool, uint32)                     {}
func (*ledger) holders(uint32) string                    { return "" }
func (*ledger) watchShutdown(*Pool) (stop func())        { return func() {} }
func (*hold) audit(string)                               {}
