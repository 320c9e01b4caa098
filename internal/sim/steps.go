package sim

import (
	"context"
	"slices"

	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/internal/trace"
)

// A Step is one reference and the state that it left.
type Step struct {
	Ref    trace.Ref
	Hit    bool
	Victim Frame // empty unless a page was evicted
	Frames []Frame

	// For Clock only; otherwise Referenced is nil.
	Hand       int
	Referenced []bool
}

// Steps runs a job and keeps every step, so it suits short traces and few frames.
func (s *Simulator) Steps(ctx context.Context, job Job) ([]Step, error) {
	if err := s.prepare(ctx, []Job{job}); err != nil {
		return nil, err
	}
	c, err := s.newCache(job.Policy, job.Frames)
	if err != nil {
		return nil, err
	}
	refs, err := s.tape.All(ctx)
	if err != nil {
		return nil, err
	}
	steps := make([]Step, len(refs))
	for i, ref := range refs {
		hits := c.Hits
		victim, err := c.access(ref)
		if err != nil {
			return nil, err
		}
		steps[i] = Step{Ref: ref, Hit: c.Hits > hits, Victim: victim, Frames: slices.Clone(c.frames)}
		if clock, ok := c.replacer.(policy.ClockFace); ok {
			steps[i].Hand = int(clock.Hand())
			for frame := range c.frames {
				steps[i].Referenced = append(steps[i].Referenced, clock.Referenced(uint32(frame)))
			}
		}
	}
	return steps, nil
}
