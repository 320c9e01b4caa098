package main

import (
	"errors"
	"flag"
	"os"
	"strings"
	"testing"
)

var (
	benchConfig = defaults
	benchQuick  = benchConfig.register(flag.CommandLine)
)

// Benchmark runs the command's workloads, and takes its -dir, -trace, -time and
// -quick. An iteration is one round; the figures are for one operation in it.
func Benchmark(b *testing.B) {
	c := benchConfig
	if *benchQuick {
		c.shrink = quickShrink
	}
	if c.dir == "" {
		c.dir = b.TempDir()
	}
	stopOn(b, os.MkdirAll(c.dir, 0o777))
	for _, w := range workloads() {
		b.Run(w.name, func(b *testing.B) {
			e := &env{config: c}
			b.Cleanup(func() { stopOn(b, e.close()) })
			field, err := e.prepare(w)
			stopOn(b, err)
			for _, c := range field {
				round := 0 // runs on through -count, so that no keys come twice
				b.Run(strings.ReplaceAll(c.name, ",", ""), func(b *testing.B) {
					var samples []sample
					for b.Loop() {
						s, err := c.measure(w.name, round)
						stopOn(b, err)
						samples, round = append(samples, s), round+1
					}
					reportMedians(b, w, samples)
				})
			}
		})
	}
}

func reportMedians(b *testing.B, w workload, samples []sample) {
	r := result{samples: map[string][]sample{"": samples}}
	b.ReportAllocs()
	for _, m := range append([]metric{
		{"ns/op", func(s sample) float64 { return float64(s.elapsed) / float64(s.ops) }},
		{"B/op", func(s sample) float64 { return float64(s.allocBytes) / float64(s.ops) }},
		allocsPerOp,
	}, w.metrics...) {
		b.ReportMetric(r.median("", m), m.unit)
	}
}

func stopOn(tb testing.TB, err error) {
	tb.Helper()
	if errors.Is(err, errSkipped) {
		tb.Skip(err)
	} else if err != nil {
		tb.Fatal(err)
	}
}
