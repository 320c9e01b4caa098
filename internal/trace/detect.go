package trace

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// Detection has to hold up against bad records. If one of them made a table
// look like a list of pages, the trace would be misread in silence, so a format
// is chosen by most of the first lines and then applied strictly to all.

const maxTitleLines = 20

// A row is one of the first lines, split both ways.
type row struct {
	line
	words, cells [][]byte
}

// detectText plans how to read a trace that starts with head, which is not
// empty. A format that is not zero is taken as given.
func detectText(head []line, format Format, name string) (plan, error) {
	rows := make([]row, len(head))
	for i, l := range head {
		rows[i] = row{l, splitWords(nil, l.text), splitCells(nil, l.text)}
	}
	for _, find := range []func(table, []row, bool) (plan, bool){withHeader, withoutHeader, byShape} {
		for _, t := range tables {
			if format != "" && format != t.format {
				continue
			}
			if p, ok := find(t, rows, format != ""); ok {
				return p, nil
			}
		}
	}

	titles := countTitles(rows, row.isTitle)
	lis := plan{format: LIS, titles: titles, record: lisRecord}
	list := plan{format: Plain, titles: titles, record: plainRecord}
	if format == Names || !mostlyNumbers(rows[titles:]) {
		list = plan{format: Names, names: true, record: plainRecord}
	}
	switch {
	case format == LIS, format == "" && slices.Contains(strings.Split(strings.ToLower(filepath.Base(name)), ".")[1:], "lis"):
		return lis, nil
	case format != "":
		return list, nil
	case list.names:
		return list, doubtNames(rows)
	}
	records := rows[titles:]
	if n := countTypicalLIS(records); n >= 2 && n*2 > len(records) {
		return lis, nil
	}
	return list, doubtNumbers(rows[:titles], records)
}

// countTitles counts the titles that come before the first record. With no
// record in sight, there are none.
func countTitles(rows []row, isTitle func(row) bool) int {
	n := slices.IndexFunc(rows, func(r row) bool { return !isTitle(r) })
	if n < 0 || n > maxTitleLines {
		return 0
	}
	return n
}

// isTitle tells text from a record, even from a record with a mistake in it.
func (r row) isTitle() bool {
	if len(r.words) == 0 || bytes.HasPrefix(r.words[0], []byte("#")) || isOneOf(r.text, "nan", "inf", "infinity", "n/a", "na", "null") {
		return false
	}
	if startsAsNumber(r.words[0]) {
		return count(r.words, startsAsNumber)*2 < len(r.words)
	}
	return count(r.words, isWhole)*2 <= len(r.words)
}

func mostlyNumbers(rows []row) bool {
	numbers, words := 0, 0
	for _, r := range rows {
		numbers += count(r.words, startsAsNumber)
		words += len(r.words)
	}
	return numbers*2 >= words || rows[0].allNumbers()
}

func (r row) allNumbers() bool { return count(r.words, isWhole) == len(r.words) }

func withHeader(t table, rows []row, _ bool) (plan, bool) {
	for i, r := range rows[:min(len(rows), maxTitleLines+1)] {
		order, ok := t.header(r.cells)
		if ok && t.format == CSV && !slices.Contains(order, colOp) {
			// The word "page" alone may as well be part of a title.
			ok = len(order) > 1 && bytes.ContainsAny(r.text, ",;\t") && i+1 < len(rows) && len(rows[i+1].cells) <= len(order)
		}
		if ok {
			names := t.format == CSV && hasNames(rows[i+1:], slices.Index(order, colPage))
			p := plan{format: t.format, titles: i, header: true, names: names, record: t.reader(order)}
			for j, cell := range r.cells {
				if order[j] == unknown && len(cell) > 0 {
					p.unread = append(p.unread, cell)
				}
			}
			return p, true
		}
		if r.allNumbers() || slices.ContainsFunc(t.orders, func(order []column) bool { return t.fits(order, r, false) }) {
			break // records have begun
		}
	}
	return plan{}, false
}

// hasNames holds if a column has names throughout.
func hasNames(rows []row, column int) bool {
	return !slices.ContainsFunc(rows, func(r row) bool { return column < len(r.cells) && startsAsNumber(r.cells[column]) })
}

// fits reports whether r is a good record. Disk traces may add columns.
func (t table) fits(order []column, r row, names bool) bool {
	_, err := (&decoder{names: names}).parseRow(order, r.cells)
	return err == nil && (t.format != CSV || len(r.cells) == len(order))
}

// titlesAbove counts the titles above records that have the given columns.
func titlesAbove(rows []row, order []column) int {
	return countTitles(rows, func(r row) bool {
		return r.isTitle() && (len(r.cells) != len(order) || !slices.ContainsFunc(r.cells, isOp))
	})
}

func withoutHeader(t table, rows []row, given bool) (plan, bool) {
	if t.format == CloudPhysics && !given {
		return plan{}, false // its reads are rows of five plain numbers
	}
	for _, order := range t.orders {
		titles := titlesAbove(rows, order)
		records := rows[titles:]
		names := t.format == CSV && hasNames(records, slices.Index(order, colPage))
		fits := func(r row) bool { return t.fits(order, r, names) }
		good := count(records, fits)
		// R and W are also names, so "A W" alone proves nothing.
		if names && (good == len(records) && good >= 2 || given && good > 0) ||
			!names && (fits(records[0]) || good*2 >= len(records)) {
			width := len(records[slices.IndexFunc(records, fits)].cells)
			order = slices.Concat(order, make([]column, width-len(order)))
			return plan{format: t.format, titles: titles, names: names, record: t.reader(order)}, true
		}
	}
	return plan{}, false
}

// byShape takes a table whose records are mostly bad, so that the first of them
// is reported in the terms of its format.
func byShape(t table, rows []row, given bool) (plan, bool) {
	order := t.orders[0]
	if t.format == CSV {
		order = []column{colPage, colOp}
	}
	op := slices.Index(order, colOp)
	shaped := count(rows, func(r row) bool {
		return op >= 0 && len(r.cells) == len(order) && isOp(r.cells[op]) && startsAsNumber(r.cells[0])
	})
	return plan{format: t.format, titles: titlesAbove(rows, order), record: t.reader(order)}, given || shaped*2 >= len(rows)
}

func (r row) isLIS() bool {
	return len(r.words) == 4 && r.allNumbers() && !isOneOf(r.words[1], "0")
}

// countTypicalLIS counts records like those of the published traces, where the
// third field is 0, or else stays the same while the fourth counts up.
func countTypicalLIS(rows []row) (n int) {
	var before [2]uint64
	for i, r := range rows {
		if !r.isLIS() {
			continue
		}
		third, _ := parseWhole(r.words[2])
		fourth, _ := parseWhole(r.words[3])
		if third == 0 || i > 0 && before == [2]uint64{third, fourth - 1} {
			n++
		}
		before = [2]uint64{third, fourth}
	}
	return n
}

// doubtNumbers returns an error if what would be read as a list of page numbers
// could well be something else.
func doubtNumbers(titles, records []row) error {
	width := len(records[0].words)
	aligned := count(records, func(r row) bool { return len(r.words) == width })*10 >= len(records)*9
	spacedLIS := count(records, func(r row) bool { return r.isLIS() && !bytes.ContainsAny(r.text, ",;") })
	headed := len(titles) > 0 && len(titles[len(titles)-1].cells) == width && bytes.ContainsAny(titles[len(titles)-1].text, ",;\t")
	switch {
	case countTypicalLIS(records)*2 >= len(records), spacedLIS >= 2 && spacedLIS*10 >= len(records)*9:
		return fmt.Errorf("%w: lines of four numbers may be four pages (pass -format plain) or ARC's \"start count _ _\" (pass -format lis)", ErrAmbiguous)
	case len(titles) > 0 && (!slices.ContainsFunc(titles, row.hasLongWord) || len(titles) > max(4, len(records))):
		return fmt.Errorf("%w: line %d may be a title above page numbers (pass -format plain) or names of pages (pass -format names)", ErrAmbiguous, titles[0].number)
	case len(records) > 1 && mayGroupThousands(records):
		return fmt.Errorf("%w: commas may separate thousands (remove them) or pages (pass -format plain)", ErrAmbiguous)
	case aligned && width > 1 && (headed || width < 8 && len(records) >= 20):
		return fmt.Errorf("%w: this looks like a table of %d columns: head the column of pages \"page\", or pass -format plain if every number is a page", ErrAmbiguous, width)
	}
	return nil
}

var groupedNumber = regexp.MustCompile(`^\s*\d{1,3}(,\d{3})*\s*$`)

// mayGroupThousands holds for lines such as 1,234 but not for 655,289 alone.
func mayGroupThousands(rows []row) bool {
	return count(rows, func(r row) bool { return groupedNumber.Match(r.text) }) == len(rows) &&
		slices.ContainsFunc(rows, func(r row) bool { return len(r.words) > 1 && len(r.words[0]) < 3 })
}

func (r row) hasLongWord() bool {
	return slices.ContainsFunc(r.words, func(w []byte) bool { return utf8.RuneCount(w) > 1 })
}

// doubtNames returns an error if what would be read as a list of names seems to
// have a title, or to be a table.
func doubtNames(rows []row) error {
	switch {
	case len(rows) > 1 && rows[0].hasLongWord() && !slices.ContainsFunc(rows[1:], row.hasLongWord):
		return fmt.Errorf("%w: line %d may be a title (start it with #) or names of pages (pass -format names)", ErrAmbiguous, rows[0].number)
	case len(rows) > 1 && count(rows, func(r row) bool { return slices.ContainsFunc(r.words, isWhole) })*2 >= len(rows):
		return fmt.Errorf("%w: the lines mix words and numbers: pass -format with one of %s", ErrAmbiguous, FormatNames)
	}
	return nil
}
