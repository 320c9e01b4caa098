package trace

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf8"
)

// A column is what a cell of a table means.
type column uint8

const (
	unknown column = iota // not read
	colFile
	colPage
	colOp
	colHost
	colDisk
	colOffset
	colSector
	colSize
	colSCSIOp
	colTime // this and the following are checked but not used
	colLatency
	colVersion
	columnCount
)

// columnNames are the headings of each column; messages use the first.
var columnNames = [columnCount][]string{
	colFile:    {"file", "unit", "asu"},
	colPage:    {"page"},
	colOp:      {"op", "type", "opcode", "operation", "rw"},
	colHost:    {"host", "hostname"},
	colDisk:    {"disk", "disknumber"},
	colOffset:  {"offset"},
	colSector:  {"sector", "lbn", "lba"},
	colSize:    {"size"},
	colSCSIOp:  {"op"},
	colTime:    {"time", "timestamp"},
	colLatency: {"latency", "responsetime"},
	colVersion: {"version"},
}

const sectorBytes = 512

// A table is a format with one request a row.
type table struct {
	format   Format
	required []column   // in a header
	orders   [][]column // of a file without a header; the first has every column
	emit     func(d *decoder, r record) error
}

// A record is a row's values. Columns that the file lacks are zero.
type record struct {
	n     [columnCount]uint64
	host  []byte
	write bool
}

var tables = []table{
	{
		format:   MSR,
		required: []column{colHost, colDisk, colOp, colOffset, colSize},
		orders:   [][]column{{colTime, colHost, colDisk, colOp, colOffset, colSize, colLatency}},
		emit: func(d *decoder, r record) error {
			file, err := d.file(r.host, r.n[colDisk])
			if err != nil {
				return err
			}
			return d.emitBytes(file, r.n[colOffset], 1, r.n[colSize], r.write)
		},
	},
	{
		format:   SPC,
		required: []column{colFile, colSector, colSize, colOp},
		orders:   [][]column{{colFile, colSector, colSize, colOp, colTime}},
		emit:     emitSectors,
	},
	{
		format:   CloudPhysics,
		required: []column{colSCSIOp, colSize, colSector},
		orders:   [][]column{{colVersion, colTime, colSCSIOp, colSize, colSector}},
		emit:     emitSectors,
	},
	{
		format:   CSV,
		required: []column{colPage},
		orders:   [][]column{{colFile, colPage, colOp}, {colPage, colOp}, {colOp, colPage}},
		emit: func(d *decoder, r record) error {
			return d.emit(r.n[colFile], r.n[colPage], 1, r.write)
		},
	},
}

func emitSectors(d *decoder, r record) error {
	return d.emitBytes(r.n[colFile], r.n[colSector], sectorBytes, r.n[colSize], r.write)
}

// header returns the order of columns that cells name, if they are t's header.
func (t table) header(cells [][]byte) (order []column, ok bool) {
	order = make([]column, len(cells))
	for _, c := range t.orders[0] {
		i := -1
		for _, name := range columnNames[c] {
			if i < 0 {
				i = slices.IndexFunc(cells, func(cell []byte) bool { return isOneOf(cell, name) })
			}
		}
		if i >= 0 {
			order[i] = c
		} else if slices.Contains(t.required, c) {
			return nil, false
		}
	}
	return order, true
}

// reader returns the reader of rows that have the given columns.
func (t table) reader(order []column) func(*decoder, []byte) error {
	return func(d *decoder, text []byte) error {
		d.fields = splitCells(d.fields, text)
		if len(d.fields) > len(order) && !bytes.ContainsAny(text, ",;") {
			d.fields = splitWords(d.fields, text) // lined up with several tabs
		}
		if len(d.fields) > len(order) {
			return badf("%s has %d fields, too many for %s", quote(text), len(d.fields), describe(order))
		}
		r, err := d.parseRow(order, d.fields)
		if err != nil {
			return err
		}
		return t.emit(d, r)
	}
}

func describe(order []column) string {
	names := make([]string, min(len(order), 10))
	for i := range names {
		if names[i] = "_"; order[i] != unknown {
			names[i] = columnNames[order[i]][0]
		}
	}
	return strings.Join(names, ",")
}

func (d *decoder) parseRow(order []column, cells [][]byte) (r record, err error) {
	for i, c := range order {
		if c == unknown {
			continue
		}
		what := columnNames[c][0]
		if i >= len(cells) || len(cells[i]) == 0 {
			return r, badf("the %s is missing from %s", what, describe(order))
		}
		switch cell := cells[i]; c {
		case colPage:
			r.n[c], err = d.page(cell)
		case colHost:
			// A stray character would split a disk in two without a word.
			if r.host = cell; !isName(cell) || utf8.RuneCount(cell) != len(cell) {
				err = badf("the host %s is not a name in ASCII letters and digits", quote(cell))
			}
		case colOp:
			if r.write = isOneOf(cell, "w", "write"); !isOp(cell) {
				err = badf("the op %s is not r, w, read or write", quote(cell))
			}
		case colSCSIOp: // READ and WRITE (10), (6), (12) and (16)
			if r.write = isOneOf(cell, "2a", "0a", "aa", "8a"); !r.write && !isOneOf(cell, "28", "08", "a8", "88") {
				err = badf("the op %s is not a SCSI read or write, such as 28 or 2a", quote(cell))
			}
		case colTime, colLatency, colVersion:
			if !isDecimal(cell) {
				err = badf("the %s %s is not a number", what, quote(cell))
			}
		default:
			r.n[c], err = whole(what, cell)
		}
		if err != nil {
			return r, err
		}
	}
	return r, nil
}

func isOp(cell []byte) bool { return isOneOf(cell, "r", "w", "read", "write") }
