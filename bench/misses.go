package main

import "github.com/pagepool/pagepool/pool"

// smallPool is a thirty-second of the cold file.
const smallPool = 1 << 14

var missWorkload = workload{
	name:    "miss",
	title:   "Random misses from 64 goroutines, 64 MiB of a 2 GiB file",
	metrics: []metric{thousands},
	goals: []goal{
		{of: "pool", over: "direct pread", kind: atLeast, bound: 3},
		{of: "pool", over: "fio", kind: atLeast, bound: 0.7},
	},
	prepare: func(e *env) []contender { return append(e.randomMisses(64), e.fioRandomReads(e.coldFile())) },
}

var loneMissWorkload = workload{
	name:    "miss-lone",
	title:   "One random miss at a time",
	metrics: []metric{thousands, cpuPerOp},
	goals:   []goal{{of: "pool", over: "direct pread", kind: atLeast, bound: 0.85}},
	prepare: func(e *env) []contender { return e.randomMisses(1) },
}

func (e *env) randomMisses(goroutines int) []contender {
	d := e.coldFile().direct()
	s, keys := e.open(d, e.scaled(smallPool), readOnly).churn(), uniform(d.pages, 4)
	return []contender{
		s.onlyMisses(e.steady("pool", goroutines, keys, s.read)),
		e.steady("direct pread", goroutines, keys, preadPages(e.directReader(d))),
	}
}

var scanWorkload = workload{
	name:    "scan",
	title:   "Cold Scan of a 2 GiB file through 64 MiB",
	metrics: []metric{bandwidth},
	goals: []goal{
		{of: "Scan", over: "fio", kind: atLeast, bound: 0.8},
		{of: "Scan", over: "direct pread", kind: atLeast, bound: 10},
	},
	prepare: func(e *env) []contender {
		d := e.coldFile().direct()
		p, keys := e.pool(pool.Options{Frames: e.scaled(smallPool)}), firstPages(d.pages)
		return []contender{
			{"Scan", func(int) (sample, error) {
				return reopened(p, d, readOnly, func(s subject) (sample, error) {
					return timed(func() (int64, error) { return int64(len(keys)), s.scan(nil, keys) })
				})
			}},
			e.steady("direct pread", 1, sequential(d.pages, 16), preadPages(e.directReader(d))),
			e.fioSequential(d, d.pages, "--readonly", "--rw=read"),
		}
	},
}
