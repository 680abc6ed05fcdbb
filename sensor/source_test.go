package sensor

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
)

// readings returns what a sensor would publish, up to most readings.
func readings(t *testing.T, c Config, most int) (texts []string, err error) {
	t.Helper()
	c.Room = "a room"
	s := &sensor{Config: c.withDefaults()}
	source := s.Source.open(s.Config)
	for range most {
		r, err := source.read(t.Context())
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return texts, err
		}
		texts = append(texts, s.payload(r))
	}
	return texts, nil
}

const (
	scratchpad = "56 01 4b 46 7f ff 0a 10 d1 "
	goodProbe  = scratchpad + ": crc=d1 YES\n" + scratchpad + "t=21375\n"
)

var files = []struct{ path, contents, topic, unit, want, logged string }{
	{path: "thermal_zone0/temp", contents: "21375\n", want: "21.375"},
	{path: "thermal_zone0/temp", contents: "500\n", want: "0.5"},
	{path: "hwmon2/temp1_input", contents: "-62\n", topic: "freezer", want: "-0.062"},
	{path: "28-0316a2794bff/temperature", contents: "937\n", want: "0.937"},
	{path: "28-0316a2794bff/temperature", contents: "", want: unavailable, logged: "empty"},
	{path: "copy", contents: "21375", want: "21.375"},
	{path: "temperature", contents: "21", want: "21"},
	{path: "temperature", contents: "999", want: "999"},
	{path: "ppm", contents: "1139", topic: "co2/office", want: "1139"},
	{path: "notes", contents: "\ufeff21,4 \xb0C\r\n", want: "21,4 °C"},
	{path: "notes", contents: "77", unit: "F", want: "25"},
	{path: "notes", contents: "20", unit: "K", want: unavailable, logged: "check the probe and the unit"},
	{path: "notes", contents: strings.Repeat("1", 1<<17), want: unavailable, logged: "too many"},
	{path: "w1_slave", contents: goodProbe, want: "21.375"},
	{path: "w1_slave", contents: goodProbe, unit: "mC", want: "21.375"},
	{path: "w1_slave", contents: strings.ReplaceAll(strings.ToUpper(goodProbe), "\n", " \r\n"), want: "21.375"},
	{path: "w1_slave", contents: strings.Replace(goodProbe, "21375", "-500", 1), want: "-0.5"},
	{path: "w1_slave", contents: strings.Replace(goodProbe, "YES", "NO", 1), want: unavailable, logged: "CRC"},
	{path: "w1_slave", contents: scratchpad + ": crc=d1 YES\n", want: unavailable, logged: "no t= line"},
	{path: "w1_slave", contents: strings.ReplaceAll(goodProbe, scratchpad, strings.Repeat("00 ", 9)), want: unavailable, logged: "all zeros"},
}

func TestFiles(t *testing.T) {
	for _, c := range files {
		path := filepath.Join(t.TempDir(), c.path)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(c.contents), 0o600)); err != nil {
			t.Fatal(err)
		}
		log := roletest.NewOutput()
		got, err := readings(t, Config{Source: File(path), Topic: c.topic, Unit: c.unit, Logger: log.Logger()}, 1)
		if err != nil || got[0] != c.want {
			t.Fatalf("%s with %.80q: got %q, %v; want %s", c.path, c.contents, got, err, c.want)
		}
		log.Through(t, c.logged)
	}
}

func TestAFileMustExistOnlyAtTheStart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "probe")
	if _, err := readings(t, Config{Source: File(path)}, 1); !errors.Is(err, os.ErrNotExist) || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v", err)
	}
	source := File(path).open(Config{Room: "r"}.withDefaults())
	for _, want := range []string{"20", unavailable, "21"} {
		err := os.WriteFile(path, []byte(want), 0o600)
		if want == unavailable {
			err = os.Remove(path)
		}
		if r, readErr := source.read(t.Context()); err != nil || readErr != nil || r.text != want {
			t.Fatalf("got %q, %v, %v; want %s", r.text, err, readErr, want)
		}
	}
}

func FuzzFile(f *testing.F) {
	for _, c := range files {
		f.Add([]byte(c.contents[:min(len(c.contents), 200)]))
	}
	f.Fuzz(func(t *testing.T, contents []byte) {
		text, err := decode(contents)
		if err != nil {
			return
		}
		r, err := interpret("w1_slave", text, true)
		if err == nil && (r.text == "" || r.unit == thermostat.Celsius && !strings.Contains(strings.ToUpper(text), "YES")) {
			t.Errorf("%q became %+v", text, r)
		}
	})
}

func TestCommands(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the commands are written for sh")
	}
	for line, want := range map[string]string{
		`printf ' 21.4\r\n'`: "21.4", `echo "$PIPIT_ROOM"`: "a room", "echo 21.4; exit 1": unavailable, "true": unavailable,
	} {
		if got, err := readings(t, Config{Source: Command(line)}, 2); err != nil || !slices.Equal(got, []string{want, want}) {
			t.Errorf("%s: got %q, %v", line, got, err)
		}
	}
	if _, err := readings(t, Config{Source: Command("./no-such-probe")}, 1); err == nil || !strings.Contains(err.Error(), "no-such-probe") {
		t.Errorf("got %v", err)
	}
}

func TestAHungProbeIsUnavailable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hung := Func(func(ctx context.Context) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		})
		if got, err := readings(t, Config{Source: hung}, 1); err != nil || got[0] != unavailable {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func TestRecordings(t *testing.T) {
	table := func(text string) Source { return CSV(strings.NewReader(text), Column{Name: "t"}) }
	for _, c := range []struct {
		source        Source
		want, failure string
	}{
		{source: Lines(strings.NewReader("\ufeff21.4\r\n\r\n 22 \r23\n{\"t\":1}")), want: `21.4|22|23|{"t":1}`},
		{source: Lines(strings.NewReader("\xff\xfe2\x001\x00\r\x00\n\x00")), want: "21"},
		{source: Lines(strings.NewReader("1\n" + strings.Repeat("2", 1<<17))), want: "1", failure: "too long"},
		{source: table("at;T\na;21,4\nb;\nc;NA\n"), want: "21.4|NA"},
		{source: table("at,T (°F)\na,77\n"), want: "25"},
		{source: table("at,T\ns,°F\na,77\n"), want: "25"},
		{source: table("at,T [°C]\na,-127\n"), want: "-127"},
		{source: table("at,T\na,\n"), failure: "no values"},
		{source: table("at,T\na,1\nb,2,3\n"), want: "1", failure: "line 3"},
	} {
		got, err := readings(t, Config{Source: c.source}, 10)
		if strings.Join(got, "|") != c.want || (err != nil) != (c.failure != "") || err != nil && !strings.Contains(err.Error(), c.failure) {
			t.Errorf("got %q, %v; want %s %s", got, err, c.want, c.failure)
		}
	}
}

func TestLinesThatWaitedInAPipeAreOld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pipe, tool := io.Pipe()
		go func() {
			for _, pause := range []time.Duration{time.Minute, time.Second, 2 * time.Hour} {
				time.Sleep(pause)
				io.WriteString(tool, "21.4\n") //nolint:errcheck // the reader stays open
			}
		}()
		source := Lines(pipe).open(Config{})
		for _, stall := range []time.Duration{0, time.Hour, 0} {
			time.Sleep(stall)
			if r, err := source.read(t.Context()); err != nil || time.Since(r.made) != stall {
				t.Errorf("after a stall of %s a line is %s old, %v", stall, time.Since(r.made), err)
			}
		}
	})
}

func TestASimulatedRoomDriftsAndAnswers(t *testing.T) {
	after := func(r *room, state thermostat.State, steps int) (celsius float64) {
		r.hear(state)
		for range steps {
			reading, _ := r.step(t.Context())
			celsius, _ = strconv.ParseFloat(reading.text, 64)
		}
		return celsius
	}
	rule := thermostat.Rule{Setpoint: thermostat.DefaultSetpoint()}
	for seed := range uint64(50) {
		r := newRoom(Simulation{Seed: seed}, "room1")
		start := after(r, thermostat.Idle, 1)
		if twin := after(newRoom(Simulation{Seed: seed}, "room1"), thermostat.Idle, 1); twin != start {
			t.Fatalf("seed %d gave %v and %v", seed, start, twin)
		}
		command := rule.Decide(start, true, thermostat.Continue)
		if end := after(r, command.State(), 6); command == thermostat.Continue || end < rule.Low || end > rule.High {
			t.Errorf("seed %d: six readings of %s led from %v to %v", seed, command, start, end)
		}
		if end := after(r, thermostat.Offline, 100); rule.Decide(end, true, thermostat.Continue) != command {
			t.Errorf("seed %d: left alone, it drifted from %v to %v", seed, start, end)
		}
	}
}
