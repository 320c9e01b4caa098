package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pagepool/pagepool/internal/chart"
	"github.com/pagepool/pagepool/internal/sim"
)

// A replayRecord is a line of -json or -csv. Programs rely on its names.
type replayRecord struct {
	Policy     string  `json:"policy"`
	Frames     int     `json:"frames"`
	Refs       int64   `json:"refs"`
	Hits       int64   `json:"hits"`
	Misses     int64   `json:"misses"`
	HitRatio   float64 `json:"hit_ratio"`
	Writebacks int64   `json:"writebacks"`
	DirtyAtEnd int64   `json:"dirty_at_end"`
}

func newReplayRecord(r sim.Result) replayRecord {
	return replayRecord{r.Policy.Name, r.Frames, r.Hits + r.Misses, r.Hits, r.Misses, r.HitRatio(), r.Writebacks, r.Dirty}
}

func (r *replay) report(ctx context.Context, results []sim.Result) (err error) {
	out := bufio.NewWriter(r.std.out) // keeps the first error for Flush
	switch {
	case r.json:
		err = writeReplayJSON(out, results)
	case r.csv:
		err = writeReplayCSV(out, results)
	case r.svg == "-":
		err = r.curves(results).WriteSVG(out)
	case r.steps:
		err = r.writeSteps(ctx, out, results)
	default:
		r.writeTable(out, results)
	}
	if err == nil {
		err = out.Flush()
	}
	if err != nil || r.svg == "" || r.svg == "-" {
		return err
	}
	var svg bytes.Buffer
	if err := r.curves(results).WriteSVG(&svg); err != nil {
		return err
	}
	return os.WriteFile(r.svg, svg.Bytes(), 0o666)
}

func writeReplayJSON(w io.Writer, results []sim.Result) error {
	encoder := json.NewEncoder(w)
	for _, result := range results {
		if err := encoder.Encode(newReplayRecord(result)); err != nil {
			return err
		}
	}
	return nil
}

func writeReplayCSV(w io.Writer, results []sim.Result) error {
	rows := [][]string{{"policy", "frames", "refs", "hits", "misses", "hit_ratio", "writebacks", "dirty_at_end"}}
	for _, result := range results {
		r := newReplayRecord(result)
		rows = append(rows, []string{
			r.Policy, fmt.Sprint(r.Frames), fmt.Sprint(r.Refs), fmt.Sprint(r.Hits), fmt.Sprint(r.Misses),
			strconv.FormatFloat(r.HitRatio, 'f', -1, 64), fmt.Sprint(r.Writebacks), fmt.Sprint(r.DirtyAtEnd),
		})
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func (r *replay) writeTable(w io.Writer, results []sim.Result) {
	pages := countOf(r.simulator.Footprint.Pages, "page")
	if !r.simulator.Footprint.Exact {
		pages = "about " + countOf(threeDigits(r.simulator.Footprint.Pages), "page")
	}
	fmt.Fprintf(w, "%s (%s): %s to %s", r.traceName(), r.tape.Format, countOf(r.tape.Refs, "reference"), pages)
	rows := [][]string{{"policy", "frames", "hits", "misses", "hit ratio"}}
	if r.tape.Writes > 0 {
		fmt.Fprintf(w, ", %s", countOf(r.tape.Writes, "write"))
		rows[0] = append(rows[0], "writebacks", "dirty at end")
	}
	fmt.Fprint(w, "\n\n")
	onePolicy := !slices.ContainsFunc(results, func(x sim.Result) bool { return x.Policy.Name != results[0].Policy.Name })
	for i, x := range results {
		if i > 0 && x.Frames != results[i-1].Frames && !onePolicy {
			rows = append(rows, nil)
		}
		rows = append(rows, []string{
			x.Policy.Name, grouped(int64(x.Frames)), grouped(x.Hits), grouped(x.Misses),
			fmt.Sprintf("%.2f%%", 100*x.HitRatio()), grouped(x.Writebacks), grouped(x.Dirty),
		}[:len(rows[0])])
	}
	writeColumns(w, rows, func(column int) bool { return column > 0 })
}

// writeColumns lines up rows, of which the first is the longest. Unlike
// text/tabwriter it can align some columns left and others right.
func writeColumns(w io.Writer, rows [][]string, alignRight func(column int) bool) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			width := -widths[i]
			if alignRight(i) {
				width = widths[i]
			}
			fmt.Fprintf(&line, "%*s  ", width, cell)
		}
		fmt.Fprintln(w, strings.TrimRight(line.String(), " "))
	}
}

func (r *replay) curves(results []sim.Result) chart.Lines {
	c := chart.Lines{
		Title:  fmt.Sprintf("%s: %s", filepath.Base(r.traceName()), countOf(r.tape.Refs, "reference")),
		XLabel: "frames",
		YLabel: "miss ratio (%)",
		LogX:   true,
	}
	for _, x := range results {
		i := slices.IndexFunc(c.Series, func(s chart.Series) bool { return s.Name == x.Policy.Name })
		if i < 0 {
			i, c.Series = len(c.Series), append(c.Series, chart.Series{Name: x.Policy.Name, Bound: x.Policy.IsOPT()})
		}
		c.Series[i].Points = append(c.Series[i].Points, chart.Point{X: float64(x.Frames), Y: 100 * (1 - x.HitRatio())})
	}
	return c
}

// grouped writes a count with commas between its thousands.
func grouped(n int64) string {
	if n < 1000 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprintf("%s,%03d", grouped(n/1000), n%1000)
}

func countOf(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return grouped(n) + " " + noun
}

// threeDigits rounds an estimate to the digits that mean something.
func threeDigits(n int64) int64 {
	unit := int64(1)
	for n/unit >= 1000 {
		unit *= 10
	}
	return (n + unit/2) / unit * unit
}
