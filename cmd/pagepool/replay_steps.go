package main

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/pagepool/pagepool/internal/policy"
	"github.com/pagepool/pagepool/internal/sim"
)

// -steps prints a row for each reference and a column for each frame.
const (
	maxStepRefs       = 1000
	maxStepFrames     = 64
	defaultStepFrames = 8 // at most
)

func (r *replay) writeSteps(ctx context.Context, w io.Writer, results []sim.Result) error {
	for _, result := range results {
		steps, err := r.simulator.Steps(ctx, result.Job)
		if err != nil {
			return err
		}
		fmt.Fprintf(w, "%s, %s", result.Policy.Name, countOf(int64(result.Frames), "frame"))
		indent := ""
		if steps[0].Referenced != nil {
			fmt.Fprint(w, "; > is the hand, (1) a set reference bit")
			indent = " "
		}
		if r.tape.Writes > 0 {
			fmt.Fprint(w, "; * is dirty")
		}
		fmt.Fprint(w, "\n\n")

		rows := [][]string{{"step", "page", "result"}}
		for frame := range result.Frames {
			rows[0] = append(rows[0], indent+"f"+strconv.Itoa(frame))
		}
		rows[0] = append(rows[0], "victim")
		for i, step := range steps {
			rows = append(rows, r.stepRow(i+1, step))
		}
		writeColumns(w, rows, func(column int) bool { return column == 0 })
		fmt.Fprintln(w)
	}
	r.writeTable(w, results)
	return nil
}

func (r *replay) stepRow(number int, step sim.Step) []string {
	page, result := r.tape.Label(step.Ref.Key), "miss"
	if step.Ref.Write {
		page += " (write)"
	}
	if step.Hit {
		result = "hit"
	}
	row := []string{strconv.Itoa(number), page, result}
	for i, frame := range step.Frames {
		cell := r.frameLabel(frame)
		if step.Referenced != nil {
			hand, bit := " ", "(0)"
			if i == step.Hand {
				hand = ">"
			}
			if frame.State == policy.Busy {
				bit = ""
			} else if step.Referenced[i] {
				bit = "(1)"
			}
			cell = hand + cell + bit
		}
		row = append(row, cell)
	}
	if step.Victim.State != policy.Busy {
		row = append(row, r.frameLabel(step.Victim))
	}
	return row
}

func (r *replay) frameLabel(f sim.Frame) string {
	switch f.State {
	case policy.Busy:
		return "-"
	case policy.Dirty:
		return r.tape.Label(f.Key) + "*"
	}
	return r.tape.Label(f.Key)
}
