package column

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func readAll(r io.Reader, name string, decimal byte) (cells []string, err error) {
	reader, err := Open(r, name, decimal)
	for err == nil {
		var c Cell
		if c, err = reader.Next(); c.Text != "" {
			cells = append(cells, c.Text)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return cells, err
}

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, s string) string {
	encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(s)
	return encoded
}

const clean = "time,temp,rh\n08:00,21.4,40\n08:10,-3.25,41\n"

// In each of these the column "temp" is 21.4 and -3.25.
var saved = map[string]string{
	"clean":                 clean,
	"no last line ending":   strings.TrimSpace(clean),
	"byte-order mark":       "\ufefftemp,rh\n21.4,40\n-3.25,41\n",
	"UTF-16":                utf16(unicode.LittleEndian, unicode.UseBOM, clean),
	"UTF-16 unmarked":       utf16(unicode.BigEndian, unicode.IgnoreBOM, clean),
	"Windows-1252":          "pi\xe8ce;temp (\xb0C)\ns\xe9jour;21,4\ns\xe9jour;-3,25\n",
	"CRLF":                  strings.ReplaceAll(clean, "\n", "\r\n"),
	"CR":                    strings.ReplaceAll(clean, "\n", "\r"),
	"semicolons":            strings.ReplaceAll(clean, ",", ";"),
	"tabs":                  "time\ttemp\trh\n\t21,4\t40\n\t-3,25\t\n",
	"bars":                  strings.ReplaceAll(clean, ",", " | "),
	"commas in names":       "day, month, year;temp\n1, 2, 2026;21,4\n2, 2, 2026;-3,25\n",
	"quoted decimal commas": "time,temp\n1,\"21,4\"\n2,\"-3,25\"\n",
	"one column":            "temp\n21,4\n-3,25\n",
	"title":                 "Kitchen, north wall\nsep=,\n\n" + clean,
	"title is the name":     "temp\n" + clean,
	"padded title":          "temp,,\n,,\n" + clean,
	"title with a quote":    "\"Kitchen\n" + clean,
	"facts above":           "serial,1234\nchannel,temp\ntime,temp\n08:00,21.4\n08:10,-3.25\n",
	"gaps":                  "time,temp,rh\n\n08:00,21.4,40\n,,\n08:05,,40\n08:07\n  \n08:10,-3.25\n\n\x1a",
	"case and spaces":       "time , T E M P ,rh\n08:00 , 21.4 ,40\n08:10, \" -3.25\" ,41\n",
	"exact name wins":       "Temp,temp\n1,21.4\n2,-3.25\n",
	"trailing separators":   "time,temp\n1,21.4,\n2,-3.25,\n",
	"joined files":          "\ufefftime,temp\n08:00,21.4\n\ufefftime,temp\n# moved\n08:10,-3.25\n",
	"commented header":      "# temp,rh\n21.4,40\n-3.25,41\n",
	"line breaks in cells":  "\"the\nnote\",temp\n\"a \"\"b\"\"\n,c\",21.4\n5\" pipe,-3.25\n",
	"units and a total":     "time,temp\ns,-\n08:00,２１.４\n08:10,-3.25\nTotal,18.15\n",
	"code block":            "```csv\ndate,temp\n1,a,21.4\n2,b,-3.25\n```\n",
	"spellings":             "temp\n+2.140E+01\n−3.2500\n",
	"trailing minus":        "time;temp\n1;21,4\n2;3,25-\n",
	"numbers as names":      "1,temp,3\n0,21.4,0\n0,-3.25,0\n",
	"R":                     "\"date\",\"temp\",\"rh\"\n\"7\",\"a\",21.4,40\n\"9\",\"b\",-3.25,41\n",
	"R unquoted":            "date,temp\n1,a,21.4\n2,b,-3.25\n",
	"R saved again":         "date;temp;\n1;a;21,4\n2;b;-3,25\n",
	"R with spaces":         "\"date\" \"temp\"\n\"1\" \"a b\" 21.4\n\"2\" \"c\" -3.25\n",
	"R with one column":     "\"temp\"\n\"1\",21.4\n\"2\",-3.25\n",
	"R's write.csv":         "\"\",\"temp\"\n\"1\",21.4\n\"2\",-3.25\n",
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, file := range saved {
		for _, r := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
			if got, err := readAll(r, "temp", 0); err != nil || !slices.Equal(got, []string{"21.4", "-3.25"}) {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for file, want := range map[string]string{
		"":                                     "no header",
		"PK\x03\x04\x14":                       "save it as CSV",
		"Log\ntime;t1;t2\n1;2;3\n":             `no column "temp": there are "time", "t1", "t2"`,
		"temp\ntime,t1\n1,2\n":                 `there are "time", "t1"`,
		"time,kind,value\n1,temp,21.4\n":       `there are "time", "kind", "value"`,
		"temp,temp\n1,2\n":                     "column 1",
		"temp (C),temp (F)\n1,2\n":             `"temp (F)"`,
		"time,temp\n08:00,21,4\n":              "line 2 has 3 cells where 2 are expected: if its numbers have decimal commas",
		"day,temp\n1,21,4\n2,21,5\n":           "decimal commas",
		"id,temp\n1,21.4,ok\n2,21.5,ok\n":      "the first or the last lacks a name",
		"at,temp\n1700,21.4,ok\n1760,21.5,x\n": "line 2 has 3 cells",
		"date,temp,rh\n1,a,21.4,\n2,b,22,\n":   "if the first is a row number",
		"time,temp\na,(3.25)\nb,2\n":           `line 2: "(3.25)" may be negative`,
		"time;temp\n1;21,375\n":                `line 2: "21,375" may have`,
		"time,temp\n\"a,1\nb,2\n":              "line 2: a quote is never closed",
		"time,temp\n\"a,1\n\"b\",2\n":          "line 2: text follows a closing quote",
		strings.Repeat("x", 2*maxRecordBytes):  "line 1 is longer",
	} {
		if got, err := readAll(strings.NewReader(file), "temp", 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q: got %q, %v; want %q", file, got, err, want)
		}
	}
}

func TestMarksInNumbers(t *testing.T) {
	for _, c := range []struct {
		rows    string
		decimal byte
		want    string
	}{
		{"21,375\n21,5", 0, "21.375|21.5"},
		{"21,375;0,5", 0, "21.375"},
		{"21,375", ',', "21.375"},
		{"1,139", '.', "1139"},
		{"1,139\n721.25", 0, "1139|721.25"},
		{"1.139\n721,25", 0, "1139|721.25"},
		{"21.375", 0, "21.375"},
		{"1.139,5\n1\u00a0139,5\n1'139.5\n1,139,000", 0, "1139.5|1139.5|1139.5|1139000"},
		{"70,5 °F\n=\"21.4\"\n,5", 0, "70.5 °F|21.4|0.5"},
		{"NA\n06.05.2016\n1,2,3\n12345678901234567891", 0, "NA|06.05.2016|1,2,3|12345678901234567891"},
	} {
		got, err := readAll(strings.NewReader("x;y\n"+c.rows), "x", c.decimal)
		if err != nil || strings.Join(got, "|") != c.want {
			t.Errorf("%q: got %q, %v; want %s", c.rows, got, err, c.want)
		}
	}
}

func TestOnlyALoneColumnNeedsNoName(t *testing.T) {
	if got, err := readAll(strings.NewReader("temp\n21,4\n22\n"), "", 0); err != nil || !slices.Equal(got, []string{"21.4", "22"}) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, file := range []string{clean, saved["semicolons"], saved["title"]} {
		if got, err := readAll(strings.NewReader(file), "", 0); err == nil || !strings.Contains(err.Error(), `choose a column: there are "time"`) {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestOneUnitDoesNotSelectAnother(t *testing.T) {
	if got, err := readAll(strings.NewReader("t,temp (F)\n1,70\n"), "temp (C)", 0); err == nil {
		t.Errorf("got %q", got)
	}
}

type endlessRows struct{ served int }

func (e *endlessRows) Read(p []byte) (int, error) {
	n := copy(p, "08:00,21.4\n")
	e.served += n
	return n, nil
}

func TestAFileStreams(t *testing.T) {
	rows := &endlessRows{}
	reader, err := Open(io.MultiReader(strings.NewReader("time,temp\n"), rows), "temp", 0)
	if err != nil {
		t.Fatal(err)
	}
	for line := 2; line < 1000; line++ {
		if c, err := reader.Next(); err != nil || c != (Cell{Line: line, Text: "21.4"}) {
			t.Fatalf("line %d: got %v, %v", line, c, err)
		}
	}
	if rows.served > 20_000 {
		t.Errorf("read %d bytes for 1,000 short rows", rows.served)
	}
}

func TestRealFiles(t *testing.T) {
	for _, c := range []struct {
		file, column, first string
		rows                int
	}{
		{"occupancy_datatraining_head.txt", "co2", "721.25", 4689},
		{"appliances_2016-05-06_to_09.csv", "T2", "21.8233333333333", 576},
	} {
		file, err := os.Open(testenv.SharedData(t, c.file))
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		got, err := readAll(file, c.column, 0)
		if err != nil || len(got) != c.rows || got[0] != c.first {
			t.Errorf("%s: got %d rows from %q, %v", c.file, len(got), got[:min(len(got), 1)], err)
		}
	}
}

func FuzzColumn(f *testing.F) {
	f.Add(hobo, "temp")
	f.Add(fluxExport, "_value")
	f.Add(influxQLExport, "value")
	for _, file := range saved {
		f.Add(file, "temp")
	}
	f.Fuzz(func(t *testing.T, file, name string) {
		cells, err := readAll(strings.NewReader(file), name, 0)
		if err != nil && strings.ContainsAny(err.Error(), "\r\n\x1b") {
			t.Errorf("the error is not one plain line: %q", err)
		}
		if lines := strings.Count(file, "\n") + strings.Count(file, "\r"); len(cells) > lines {
			t.Errorf("%d cells from %d lines", len(cells), lines)
		}
	})
}
