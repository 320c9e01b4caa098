package policy

// A ClockFace is a Replacer whose hand and reference bits can be shown.
type ClockFace interface {
	// Hand is the frame that the next sweep looks at first.
	Hand() uint32
	Referenced(frame uint32) bool
}
