package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// A plan says how to read a text trace.
type plan struct {
	format Format
	titles int      // lines at the top that are passed over
	header bool     // the line after them names the columns
	unread [][]byte // the headings of columns that mean nothing here
	names  bool
	record func(d *decoder, text []byte) error
}

func (d *decoder) decodeText(lines *lineReader) error {
	head, err := lines.head()
	if err != nil || len(head) == 0 {
		return err
	}
	p, err := detectText(head, d.Format, d.Name)
	if err != nil {
		return err
	}
	d.Format, d.names = p.format, p.names
	for _, l := range head[:p.titles] {
		d.notef("line %d is taken as a title: %s", l.number, quote(l.text))
	}
	if len(p.unread) > 0 {
		d.notef("columns that are not read: %s", quote(bytes.Join(p.unread, []byte(", "))))
	}
	if head = head[p.titles:]; p.header {
		head = head[1:]
	}
	for _, l := range head {
		if err := p.record(d, l.text); err != nil {
			return l.wrap(err)
		}
	}
	for {
		l, err := lines.next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := p.record(d, l.text); err != nil {
			return l.wrap(err)
		}
	}
}

// plainRecord reads any number of pages.
func plainRecord(d *decoder, text []byte) error {
	d.fields = splitWords(d.fields, text)
	for _, field := range d.fields {
		page, err := d.page(field)
		if errors.Is(err, ErrBadRecord) && isName(field) {
			return fmt.Errorf("%w (if pages have names, pass -format names)", err)
		} else if err != nil {
			return err
		}
		if err := d.emit(0, page, 1, false); err != nil {
			return err
		}
	}
	return nil
}

// lisRecord reads "start count _ _".
func lisRecord(d *decoder, text []byte) error {
	d.fields = splitWords(d.fields, text)
	if len(d.fields) != 4 {
		return badf("%s has %d fields, and a lis record has 4: start count _ _", quote(text), len(d.fields))
	}
	var n [4]uint64
	for i, what := range [...]string{"start", "count", "third field", "fourth field"} {
		var err error
		if n[i], err = whole(what, d.fields[i]); err != nil {
			return err
		}
	}
	if n[1] == 0 {
		return badf("the count is 0")
	}
	return d.emit(0, n[0], n[1], false)
}
