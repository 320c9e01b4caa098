//go:build amd64 || 386 || s390x

package latch

// fence orders plain accesses against the atomic ones around them. These
// processors keep loads in order and stores in order by themselves.
func fence() {}
