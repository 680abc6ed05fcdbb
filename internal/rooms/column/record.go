package column

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

// maxRecordBytes bounds a line, and a record whose quotes span several.
const maxRecordBytes = 1 << 20

// A line is one line of the file, without its ending.
type line struct {
	number int
	text   string
}

// lines hands out a file's lines, and lets the search for the header look ahead.
type lines struct {
	scanner *bufio.Scanner
	scanned int
	ahead   []line
}

func newLines(r io.Reader) *lines {
	scanner := bufio.NewScanner(r)
	scanner.Buffer(nil, maxRecordBytes)
	scanner.Split(scanAnyEnding)
	return &lines{scanner: scanner}
}

// scanAnyEnding splits at LF, CRLF, and the lone CR of old Macintosh exports.
func scanAnyEnding(data []byte, atEOF bool) (advance int, token []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end == len(data)-1 && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

func (ls *lines) scan() (line, error) {
	if ls.scanner == nil { // a view of lines that were read ahead
		return line{}, io.EOF
	}
	if ls.scanner.Scan() {
		ls.scanned++
		return line{ls.scanned, ls.scanner.Text()}, nil
	}
	switch err := ls.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return line{}, fmt.Errorf("line %d is longer than %d bytes: is this a CSV file?", ls.scanned+1, maxRecordBytes)
	case err != nil:
		return line{}, err
	}
	return line{}, io.EOF
}

// lookAhead fills ls.ahead with the next lines, up to the given number that hold something.
func (ls *lines) lookAhead(most int) error {
	for size := 0; most > 0 && size < maxRecordBytes; {
		l, err := ls.scan()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		size += len(l.text) + 1
		ls.ahead = append(ls.ahead, l)
		if strings.TrimSpace(l.text) != "" {
			most--
		}
	}
	return nil
}

func (ls *lines) next() (line, error) {
	if len(ls.ahead) == 0 {
		return ls.scan()
	}
	l := ls.ahead[0]
	ls.ahead = ls.ahead[1:]
	return l, nil
}

// A cell is one field of a record, without its quotes and the spaces around it.
type cell struct {
	text   string
	quoted bool
}

// A record is a row of the table. It begins on the line with the given number.
type record struct {
	number int
	cells  []cell
}

// text is empty for a place that the row does not have.
func (r record) text(place int) string {
	if place < 0 || place >= len(r.cells) {
		return ""
	}
	return r.cells[place].text
}

// record reads lines until every quote is closed.
func (ls *lines) record(separator byte) (record, error) {
	first, err := ls.next()
	if err != nil {
		return record{}, err
	}
	const mostLines = 200
	text := first.text
	for range mostLines {
		cells, err := split(text, separator)
		if err == nil {
			return record{first.number, cells}, nil
		} else if !errors.Is(err, errOpenQuote) {
			return record{}, fmt.Errorf("line %d: %w", first.number, err)
		}
		more, err := ls.next()
		if errors.Is(err, io.EOF) || len(text) > maxRecordBytes {
			break
		} else if err != nil {
			return record{}, err
		}
		text += "\n" + more.text
	}
	return record{}, fmt.Errorf("line %d: %w", first.number, errOpenQuote)
}

var (
	errOpenQuote  = errors.New("a quote is never closed: close it or remove it")
	errStrayQuote = errors.New(`text follows a closing quote: write a quote inside a cell as ""`)
)

// split cuts a record into cells. encoding/csv would hide which were quoted, and
// either refuses 5" and spaces around quotes, or lets a stray quote swallow rows.
func split(text string, separator byte) (cells []cell, err error) {
	isPadding := func(r rune) bool { return isBlank(r) && r != rune(separator) }
	for more := true; more; {
		var c cell
		if inside, quoted := strings.CutPrefix(strings.TrimLeftFunc(text, isPadding), `"`); quoted {
			if c, text, err = unquote(inside); err != nil {
				return nil, err
			}
			var stray string
			if stray, text, more = strings.Cut(text, string(separator)); strings.TrimFunc(stray, isBlank) != "" {
				return nil, errStrayQuote
			}
		} else {
			c.text, text, more = strings.Cut(text, string(separator))
		}
		c.text = strings.TrimFunc(c.text, isBlank)
		cells = append(cells, c)
	}
	return cells, nil
}

// unquote reads up to the closing quote.
func unquote(inside string) (c cell, rest string, err error) {
	for end := 0; ; end += 2 {
		distance := strings.IndexByte(inside[end:], '"')
		if distance < 0 {
			return cell{}, "", errOpenQuote
		}
		end += distance
		if !strings.HasPrefix(inside[end:], `""`) {
			return cell{strings.ReplaceAll(inside[:end], `""`, `"`), true}, inside[end+1:], nil
		}
	}
}

// isBlank includes what joined files and web pages leave behind, and DOS's end of file.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}

// width counts the cells up to the last that holds something.
func width(cells []cell) int {
	n := len(cells)
	for n > 0 && cells[n-1].text == "" {
		n--
	}
	return n
}
