package sensor

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/column"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/text"
)

// Column says what to read from a CSV file.
type Column struct {
	// Name is the column's name or its first words, in any case. It may be empty if
	// there is only one.
	Name string
	// Decimal is "point" or "comma". It is needed only if the file does not show
	// which of them a number such as 1,234 has.
	Decimal string
	// Where chooses one series from a file that holds several, as an InfluxDB export
	// does. Each of its lines is a COLUMN=VALUE that a row must have, such as
	// "_field=temperature\nroom=hall". The value * lets that column differ.
	Where string
}

// CSV replays one column of a table, and drops no row. It works out the encoding,
// the separator, the decimal mark and the header's place, and fails where the file
// is ambiguous. A column named like "Temperature (°F)" or temp_f is converted to Celsius.
// If r can seek, an InfluxDB or Home Assistant export is read through once before its first reading.
// A Read of r that is under way when Run returns is left to finish.
func CSV(r io.Reader, c Column) Source {
	return Source{canPause: true, open: func(config Config) reader {
		t := &table{Config: config, input: r, column: c}
		return reader{read: (&blockingCall[reading]{call: t.next}).do}
	}}
}

type table struct {
	Config
	input  io.Reader
	column Column

	cells     *column.Reader
	readings  int
	warnedOfF bool
}

func (t *table) next() (reading, error) {
	r, err := t.read()
	if errors.Is(err, io.EOF) && t.readings == 0 {
		err = errors.New("the column has no values")
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return reading{}, fmt.Errorf("%s: %w", nameOf(t.input, "CSV"), err)
	}
	t.readings++
	return r, err
}

func (t *table) open() error {
	decimal, err := column.ParseDecimal(t.column.Decimal)
	if err != nil {
		return err
	}
	var where []column.Condition
	for line := range strings.Lines(t.column.Where) {
		condition, err := column.ParseCondition(strings.TrimSpace(line))
		if err != nil {
			return err
		}
		where = append(where, condition)
	}
	t.cells, err = column.Open(t.input, t.column.Name, decimal, where...)
	return err
}

func (t *table) read() (reading, error) {
	if t.cells == nil {
		if err := t.open(); err != nil {
			return reading{}, err
		}
	}
	for {
		cell, err := t.cells.Next()
		if cell.Warning != "" {
			t.Logger.Warn(cell.Warning, "line", cell.Line)
		}
		if err != nil {
			return reading{}, err
		} else if cell.Text == "" {
			continue
		}
		r := reading{text: cell.Text}
		if kind, _, _ := thermostat.SplitTopic(t.Topic); kind == thermostat.Temperatures {
			r.unit = t.unitOf(cell)
		}
		if t.readings == 0 { // both may have been worked out from a part of the name
			t.Logger.Info("replaying", "column", t.cells.Name(), "unit", cmp.Or(t.Unit, string(r.unit), "as written"))
		}
		return r, nil
	}
}

// unitOf returns the unit to convert a temperature from, if any.
func (t *table) unitOf(cell column.Cell) thermostat.Unit {
	if cell.MayBeFahrenheit && t.Unit == "" && !t.warnedOfF {
		t.warnedOfF = true
		t.Logger.Warn("an F was not taken for the unit: give --unit F if the readings are Fahrenheit, or else --unit C",
			"column", t.cells.Name(), "line", cell.Line)
	}
	if cell.Unit == thermostat.Celsius {
		return ""
	}
	return cell.Unit
}

// Lines publishes each line of r that holds something, as it comes, and drops none.
// With an Interval, the lines are a recording that is replayed at that pace.
// A Read of r that is under way when Run returns is left to finish.
func Lines(r io.Reader) Source {
	return Source{canPause: true, setsOwnPace: true, open: func(Config) reader {
		input := &datedReader{source: r, arrived: time.Now()}
		input.returned = input.arrived
		scanner := bufio.NewScanner(text.NewReader(bufio.NewReaderSize(input, largestPipe)))
		scanner.Buffer(nil, thermostat.MaxReadingBytes)
		scanner.Split(scanLine)
		next := func() (reading, error) {
			for scanner.Scan() {
				if line := trim(scanner.Text()); line != "" {
					return reading{text: line, made: input.arrived}, nil
				}
			}
			if errors.Is(scanner.Err(), bufio.ErrTooLong) {
				return reading{}, fmt.Errorf("%s: a line of %d bytes or more is too long for a reading", nameOf(r, "input"), thermostat.MaxReadingBytes)
			}
			return reading{}, cmp.Or(scanner.Err(), io.EOF)
		}
		return reader{read: (&blockingCall[reading]{call: next}).do}
	}}
}

// scanLine ends a line at CR or LF without waiting to see what follows, so CRLF
// makes an empty line too.
func scanLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if end := bytes.IndexAny(data, "\r\n"); end >= 0 {
		return end + 1, data[:end], nil
	}
	return bufio.ScanLines(data, atEOF)
}

// largestPipe lets one read take all that has gathered in a pipe.
const largestPipe = 1 << 20

// A datedReader knows the earliest time at which its latest bytes can have arrived.
// Lines gather in a pipe while the buffer is full, and are not fresh when they are read.
type datedReader struct {
	source            io.Reader
	arrived, returned time.Time
}

func (d *datedReader) Read(p []byte) (int, error) {
	const noticeable = 250 * time.Millisecond
	called := time.Now()
	n, err := d.source.Read(p)
	d.arrived, d.returned = d.returned, time.Now()
	if d.returned.Sub(called) > noticeable { // it had to wait, so nothing had gathered
		d.arrived = d.returned
	}
	return n, err
}

func nameOf(r io.Reader, otherwise string) string {
	if file, ok := r.(interface{ Name() string }); ok {
		return file.Name()
	}
	return otherwise
}
