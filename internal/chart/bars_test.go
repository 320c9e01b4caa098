package chart

import (
	"io"
	"math"
	"strings"
	"testing"
)

func TestBarNamesAndLabelsStayText(t *testing.T) {
	var svg strings.Builder
	c := Bars{Title: "a & b", Unit: "ops/s", Bars: []Bar{{"<one>", "1.5", 1.5}, {"two", "<0", 0}}}
	if err := c.WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{">a &amp; b<", ">ops/s<", ">&lt;one&gt;<", ">1.5<", ">two<", ">&lt;0<"} {
		if !strings.Contains(svg.String(), want) {
			t.Errorf("the chart lacks %s", want)
		}
	}
}

func TestBarsThatCannotBeDrawnAreRefused(t *testing.T) {
	for _, bars := range [][]Bar{nil, {{Value: math.NaN()}}, {{Value: math.Inf(1)}}} {
		if (Bars{Bars: bars}).WriteSVG(io.Discard) == nil {
			t.Errorf("%v was drawn", bars)
		}
	}
}
