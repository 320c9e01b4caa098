// Package fuzz holds the property tests of the pool and the fuzz targets of the
// module's parsers. It has no code but tests.
//
// The state machine runs longer with rapid's flags:
//
//	go test ./fuzz -run Model -rapid.checks 10000 -rapid.steps 300
package fuzz
