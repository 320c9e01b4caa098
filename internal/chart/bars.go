package chart

import (
	"errors"
	"fmt"
	"image/color"
	"io"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A Bar is one value, with the text to print at its end.
type Bar struct {
	Name, Label string
	Value       float64
}

// Bars is a chart of horizontal bars from zero, the first at the top.
type Bars struct {
	Title, Unit string
	Bars        []Bar
}

// WriteSVG draws the chart.
func (c Bars) WriteSVG(w io.Writer) error {
	const pitch, frame = 26, 100 // the height of a bar with its gap, and of all else
	if len(c.Bars) == 0 {
		return errors.New("the chart has no bars")
	}
	var (
		values plotter.Values
		names  []string
		ends   plotter.XYLabels
	)
	for _, b := range slices.Backward(c.Bars) {
		ends.XYs = append(ends.XYs, plotter.XY{X: b.Value, Y: float64(len(values))})
		ends.Labels = append(ends.Labels, printable(b.Label))
		values, names = append(values, b.Value), append(names, printable(b.Name))
	}
	bars, err := plotter.NewBarChart(values, pitch*0.7)
	if err != nil {
		return fmt.Errorf("bars: %w", err)
	}
	bars.Horizontal, bars.Color, bars.LineStyle.Width = true, color.RGBA{G: 0x72, B: 0xb2, A: 255}, 0
	labels, err := plotter.NewLabels(ends)
	if err != nil {
		return fmt.Errorf("labels: %w", err)
	}
	labels.Offset.X = 4
	for i := range labels.TextStyle {
		labels.TextStyle[i].Font.Variant, labels.TextStyle[i].YAlign = "Sans", draw.YCenter
	}

	p := newPlot(c.Title, c.Unit, "")
	p.Add(bars, labels)
	p.NominalY(names...)
	p.Y.Min, p.Y.Max, p.Y.Padding = -0.5, float64(len(names))-0.5, 8
	p.X.Max, p.X.Tick.Marker = roundTicks(p.X.Min, p.X.Max*1.08) // room for the longest bar's label
	return writePage(w, vg.Length(frame+pitch*len(names)), p.Draw)
}

func newPlot(title, xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = printable(title), printable(xLabel), printable(yLabel)
	p.Title.Padding, p.X.Label.Padding, p.Y.Label.Padding = 10, 6, 6
	for _, style := range []*draw.TextStyle{
		&p.Title.TextStyle, &p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label,
	} {
		style.Font.Variant = "Sans"
	}
	return p
}

// writePage lets paint draw within the margins of a white page.
func writePage(w io.Writer, height vg.Length, paint func(draw.Canvas)) error {
	svg := vgsvg.New(width, height)
	page := draw.New(svg)
	page.SetColor(color.White)
	page.Fill(page.Path())
	paint(draw.Crop(page, margin, -margin, margin, -margin))
	var text strings.Builder
	if _, err := svg.WriteTo(&text); err != nil {
		return err
	}
	// Arial has the same widths, for viewers that lack the font of the layout.
	const font = `style="font-family:Liberation Sans`
	_, err := io.WriteString(w, strings.ReplaceAll(text.String(), font, font+",Arial,sans-serif"))
	return err
}
