// Package chart draws line and bar charts as SVG.
package chart

import (
	"cmp"
	"errors"
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A Point is one measurement.
type Point struct{ X, Y float64 }

// A Series is one line. Its points may come in any order.
type Series struct {
	Name   string
	Points []Point
	Bound  bool // a limit that the others cannot pass, drawn dashed and black
}

// Lines is a chart whose Y axis starts at zero.
type Lines struct {
	Title, XLabel, YLabel string
	LogX                  bool
	Series                []Series
}

const (
	width, height = 640, 400 // in points
	margin        = 12
	maxTitleRunes = 72
)

// The colours are Okabe and Ito's, which stay apart for the colour-blind, and
// some of Paul Tol's. Marks tell the lines apart in print.
var (
	colours = []uint32{0xd55e00, 0x0072b2, 0x009e73, 0xe69f00, 0xcc79a7, 0x56b4e9, 0x332288, 0x999933, 0x882255, 0x888888}
	marks   = []draw.GlyphDrawer{
		draw.CircleGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{}, draw.CrossGlyph{},
		draw.RingGlyph{}, draw.PlusGlyph{}, draw.PyramidGlyph{},
	}
)

// WriteSVG draws the chart.
func (c Lines) WriteSVG(w io.Writer) error {
	p, legend := newPlot(c.Title, c.XLabel, c.YLabel), plot.NewLegend()
	legend.TextStyle.Font.Variant = "Sans"
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 225}, color.Gray{Y: 225}
	p.Add(grid)

	var xs []float64
	for i, s := range c.Series {
		line, points, err := s.plotters(i)
		if err != nil {
			return fmt.Errorf("series %q: %w", s.Name, err)
		}
		p.Add(line, points)
		legend.Add(printable(s.Name), line, points)
		for _, point := range s.Points {
			xs = append(xs, point.X)
		}
	}
	if err := c.setAxes(p, xs); err != nil {
		return err
	}

	legend.Top, legend.Left, legend.Padding, legend.ThumbnailWidth = true, true, 4, 26
	return writePage(w, height, func(page draw.Canvas) {
		legendWidth := min(legend.Rectangle(page).Size().X*1.1, width/3) // another font may be wider
		p.Draw(draw.Crop(page, 0, -legendWidth-margin, 0, 0))
		legend.Draw(draw.Crop(page, page.Size().X-legendWidth, 0, 0, -24))
	})
}

func (s Series) plotters(i int) (*plotter.Line, *plotter.Scatter, error) {
	xys := make(plotter.XYs, len(s.Points))
	for j, point := range s.Points {
		xys[j] = plotter.XY(point)
	}
	slices.SortFunc(xys, func(a, b plotter.XY) int { return cmp.Compare(a.X, b.X) })
	line, points, err := plotter.NewLinePoints(xys)
	if err != nil {
		return nil, nil, err
	}
	rgb := colours[i%len(colours)]
	line.Color, line.Width = color.RGBA{R: uint8(rgb >> 16), G: uint8(rgb >> 8), B: uint8(rgb), A: 255}, 1.5
	points.Shape, points.Radius = marks[i%len(marks)], 3
	if s.Bound {
		line.Color, line.Dashes = color.Black, []vg.Length{5, 3}
		points.Shape, points.Radius = draw.CircleGlyph{}, 2
	}
	points.Color = line.Color
	return line, points, nil
}

func (c Lines) setAxes(p *plot.Plot, xs []float64) error {
	slices.Sort(xs)
	switch xs = slices.Compact(xs); {
	case len(xs) == 0:
		return errors.New("the chart has no points")
	case c.LogX && xs[0] <= 0:
		return fmt.Errorf("a logarithmic axis cannot show %v", xs[0])
	case c.LogX:
		p.X.Scale = plot.LogScale{}
		if len(xs) == 1 {
			p.X.Min, p.X.Max = xs[0]/2, xs[0]*2
		}
	}
	p.X.Tick.Marker = measuredTicks{xs, p.X.Scale}
	p.Y.Min = min(p.Y.Min, 0)
	p.Y.Max, p.Y.Tick.Marker = roundTicks(p.Y.Min, p.Y.Max)
	return nil
}

// measuredTicks marks the values that were measured, and labels those that
// leave room for a label.
type measuredTicks struct {
	values []float64
	scale  plot.Normalizer
}

func (m measuredTicks) Ticks(lo, hi float64) []plot.Tick {
	const runeWidth = 0.013 // as a share of the axis
	ticks := make([]plot.Tick, len(m.values))
	taken := math.Inf(-1)
	for i, v := range m.values {
		ticks[i].Value = v
		at, half := m.scale.Normalize(lo, hi, v), float64(len(label(v))+1)*runeWidth/2
		if at-half >= taken {
			ticks[i].Label, taken = label(v), at+half
		}
	}
	return ticks
}

// roundTicks covers lo to hi in up to ten round steps, and returns their top.
func roundTicks(lo, hi float64) (float64, plot.ConstantTicks) {
	if hi <= lo {
		hi = lo + 1
	}
	step := math.Pow(10, math.Floor(math.Log10(hi-lo))-1)
	for _, factor := range []float64{2, 2.5, 2} {
		if (hi-lo)/step > 10 {
			step *= factor
		}
	}
	var ticks plot.ConstantTicks
	for n := math.Ceil(lo / step); n <= math.Ceil(hi/step); n++ {
		ticks = append(ticks, plot.Tick{Value: n * step, Label: label(n * step)})
	}
	return ticks[len(ticks)-1].Value, ticks
}

func label(v float64) string { return fmt.Sprintf("%.12g", v) }

// printable shortens text to fit, and replaces what XML cannot hold. The SVG
// writer escapes the rest.
func printable(text string) string {
	if runes := []rune(text); len(runes) > maxTitleRunes {
		text = string(runes[:maxTitleRunes-1]) + "…"
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
