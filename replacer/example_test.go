package replacer_test

import (
	"fmt"

	"github.com/pagepool/pagepool/replacer"
)

func ExampleParse() {
	p, err := replacer.Parse("LRU-K")
	fmt.Println(p, err)
	// Output: lru-2 <nil>
}

func ExampleLRUK() {
	// Pass p as pool.Options.Policy.
	p := replacer.LRUK(replacer.LRUKOptions{K: 3, CorrelatedPeriod: 0.1})
	fmt.Println(p)
	// Output: lru-3
}
