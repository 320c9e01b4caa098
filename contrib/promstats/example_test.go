package promstats_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pagepool/pagepool/contrib/promstats"
	"github.com/pagepool/pagepool/pool"
)

func ExampleNewCollector() {
	p, err := pool.New(pool.Options{Frames: 1024})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = p.Close() }()

	registry := prometheus.NewRegistry() // serve it with promhttp.HandlerFor
	registry.MustRegister(promstats.NewCollector(p, "main"))

	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	for _, family := range families {
		if family.GetName() == "pagepool_frames" {
			fmt.Println(family.GetHelp(), family.GetMetric()[0].GetGauge().GetValue())
		}
	}
	// Output: The capacity in pages. 1024
}
