package latch

// fence orders plain accesses against the atomic ones around them. An atomic
// load here is only an acquire, which earlier plain loads may pass.
func fence()
