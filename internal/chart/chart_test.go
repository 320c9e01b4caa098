package chart_test

import (
	"encoding/xml"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pagepool/pagepool/internal/chart"
)

// texts draws a chart and returns the strings that a viewer would show.
func texts(t *testing.T, c chart.Lines) []string {
	t.Helper()
	var svg strings.Builder
	if err := c.WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	var doc struct {
		Texts []string `xml:"g>text"`
	}
	if err := xml.Unmarshal([]byte(svg.String()), &doc); err != nil {
		t.Fatal(err)
	}
	if strings.Contains(svg.String(), "NaN") {
		t.Error("a coordinate is NaN")
	}
	return doc.Texts
}

func TestTextStaysText(t *testing.T) {
	const markup = `<script>&"$x$`
	got := texts(t, chart.Lines{Title: markup + "\x01\xff", Series: []chart.Series{{Name: markup, Points: []chart.Point{{X: 1, Y: 1}}}}})
	if !slices.Contains(got, markup) || !slices.Contains(got, markup+"\ufffd\ufffd") {
		t.Errorf("got %q", got)
	}
}

func TestAxesAreLabelledWithMeasuredValuesAndRoundSteps(t *testing.T) {
	for _, c := range []struct {
		points []chart.Point
		want   string
	}{
		{[]chart.Point{{X: 1e6, Y: 3}, {X: 100, Y: 43}, {X: 101, Y: 40}}, "100 1000000 0 5 10 15 20 25 30 35 40 45 s"},
		{[]chart.Point{{X: 1, Y: 100}}, "1 0 10 20 30 40 50 60 70 80 90 100 s"},
		{[]chart.Point{{X: 1, Y: 0}, {X: 2, Y: 0}}, "1 2 0 0.1 0.2 0.3 0.4 0.5 0.6 0.7 0.8 0.9 1 s"},
	} {
		got := texts(t, chart.Lines{LogX: true, Series: []chart.Series{{Name: "s", Points: c.points}}})
		if got := strings.Join(got, " "); got != c.want {
			t.Errorf("%v: got %q, want %q", c.points, got, c.want)
		}
	}
}

func TestPointsThatCannotBeDrawnAreAnError(t *testing.T) {
	for _, points := range [][]chart.Point{nil, {{X: 0, Y: 1}}, {{X: 1, Y: math.NaN()}}} {
		if err := (chart.Lines{LogX: true, Series: []chart.Series{{Points: points}}}).WriteSVG(io.Discard); err == nil {
			t.Errorf("%v was drawn", points)
		}
	}
}
