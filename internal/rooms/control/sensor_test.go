package control

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// withSensors has a room a, with a band of 25 to 30, whose readings are stale after a minute.
func withSensors(t *testing.T, combine Combine, sensors ...Sensor) *scene {
	config := usual()
	config.Renew = time.Hour
	room := config.Default
	room.Name, room.Combine, room.Sensors = "a", combine, sensors
	for i := range sensors {
		sensors[i].Stale = time.Minute
	}
	config.Rooms = []Settings{room}
	s := newScene(t, config)
	s.now = time.Date(2026, 12, 1, 6, 0, 0, 0, time.UTC)
	s.dashboards[0].Connected(s.now)
	return s
}

func (s *scene) expectProblem(part string) {
	s.Helper()
	if problem := s.room().Problem(s.now); !strings.Contains(problem, part) {
		s.Fatalf("the problem is %q, want %q", problem, part)
	}
}

func TestAMessageWithNoReadingChangesNothing(t *testing.T) {
	const battery = `{"battery":80,"linkquality":120}`
	s := withSensors(t, Mean, Sensor{Topic: "z"})
	s.send("z", battery)
	s.expect()
	s.expectEvent(`no temperature among ("battery", "linkquality")`)
	s.send("z", `{"temperature":18}`)
	s.wait(59 * time.Second)
	s.send("z", battery)
	s.expect(raise)
	s.wait(time.Second)
	s.expect(rest)
	s.send("z", `{"temperature":18}`)
	s.send("z", `{"ESP32":{"Temperature":47.2},"TempUnit":"C"}`)
	s.expect(raise, rest)
	s.expectProblem("own chip")
}

func TestAReadingIsDatedByItsPayload(t *testing.T) {
	s := withSensors(t, Mean, Sensor{Topic: "z"})
	seen := func(at string) { s.send("z", `{"temperature":15,"last_seen":"`+at+`"}`) }
	seen("2026-03-01T06:00:00Z")
	s.expectProblem("6600h0m0s old")
	seen("2026-12-01T05:59:01Z") // a clock that lags a little
	seen("2027-01-01T00:00:00Z") // a time to come buys no extra time
	s.expect(rest, raise, raise)
	s.wait(time.Minute)
	s.send("z", `[{"u":"Cel","t":-50,"v":15}]`)
	s.wait(10 * time.Second)
	s.expect(rest, raise, rest)

	s = withSensors(t, Mean, Sensor{Topic: "z", IgnoreTime: true})
	seen("2026-03-01T06:00:00Z")
	s.expect(raise)
}

func TestAStepWaitsForTheNextReading(t *testing.T) {
	s := withSensors(t, Mean, Sensor{Topic: "z"})
	for _, payload := range []string{"25.4", "25.5", "0", "25.5", "0", "0.1", "45"} {
		s.send("z", payload)
	}
	s.expect(rest, rest, rest, rest, rest, raise, rest)
	if s.expectProblem("the next reading must agree"); len(s.room().History) != 4 {
		t.Errorf("the chart has %v", s.room().History)
	}
}

func TestEveryMessageOnARoomsOwnTopicStaysAReading(t *testing.T) {
	s := newScene(t, usual())
	s.read("25.5", "0", `{"battery":80}`, `{"temperature":15,"last_seen":"2000-03-01T06:00:00Z"}`, `{"ESP32":{"Temperature":47.2}}`)
	s.expect(rest, raise, rest, raise, lower)
}

func TestSensorsAreCombined(t *testing.T) {
	for combine, want := range map[Combine]float64{Mean: 25, Min: 24, Max: 26} {
		s := withSensors(t, combine, Sensor{Topic: "x", Offset: -0.3}, Sensor{Topic: "temperature/a"}, Sensor{Topic: "z"})
		s.send("x", "24.3")
		s.read("26")
		if r := s.room(); r.Celsius != want || *s.reports[1].Celsius != want || r.Warning != "going on without z" {
			t.Errorf("%s: %+v", combine, r)
		}
	}
}

func TestARoomGoesOnWhileOneSensorIsFresh(t *testing.T) {
	s := withSensors(t, Max, Sensor{Topic: "x"}, Sensor{Topic: "y"})
	s.send("x", "26")
	s.wait(30 * time.Second)
	s.send("y", "20")
	s.expect(rest, rest)
	s.wait(30 * time.Second)
	s.expect(raise)
	s.expectEvent("x: stale")
	s.send("x", "nan")
	s.send("x", "0") // suspect
	s.expect(raise, raise)
	if r := s.room(); r.Celsius != 20 || len(s.reports) != 4 {
		t.Errorf("room %+v, reports %+v", r, s.reports)
	}
	s.wait(30 * time.Second)
	s.expect(rest)
}

func TestACommandSaysWhatItRestsOn(t *testing.T) {
	s := newScene(t, usual())
	for i, step := range []struct {
		do   func()
		want thermostat.Grounds
	}{
		{func() { s.read("20") }, thermostat.Grounds{}},
		{func() { s.wait(20 * time.Second) }, thermostat.Grounds{ReadingAge: 20 * time.Second}},
		{func() { s.wait(100 * time.Second) }, thermostat.Grounds{Urgent: true}},
		{func() { s.read("26") }, thermostat.Grounds{}},
		{func() { s.read("nan") }, thermostat.Grounds{Urgent: true}},
		{func() { s.read("20"); s.retain("setpoint/a", `{"low":25,"high":30,"mode":"off"}`) }, thermostat.Grounds{Urgent: true}},
	} {
		var received thermostat.Grounds
		step.do()
		if received.Read(s.grounds.Property()); received != step.want {
			t.Errorf("step %d: got %+v", i, received)
		}
	}
}

func TestShortCyclingIsWarnedOfOnce(t *testing.T) {
	for hysteresis, want := range map[float64]int{0: 1, 0.5: 0} {
		s := newScene(t, withHysteresis(hysteresis))
		s.read(slices.Repeat([]string{"24.9", "25"}, 10)...)
		warnings := slices.DeleteFunc(s.events, func(e Event) bool {
			return !strings.Contains(e.Text, "hysteresis") || !strings.Contains(e.Text, "--min-on")
		})
		if len(warnings) != want {
			t.Errorf("with %g: %v", hysteresis, warnings)
		}
	}
}

func TestARoomThatDoesNotWarmIsFlagged(t *testing.T) {
	config := usual()
	config.Default.WarmWithin = 10 * time.Minute
	s := newScene(t, config)
	heat := func(from, step float64, minutes int, want string) {
		t.Helper()
		for i := range minutes {
			s.read(fmt.Sprint(from + step*float64(i)))
			s.wait(time.Minute)
		}
		if got := s.room().Warning; (got == "") != (want == "") || !strings.Contains(got, want) {
			t.Fatalf("from %g the warning is %q", from, got)
		}
	}
	heat(18, 0, 30, "") // no actuator is heating
	s.retain("state/a", "heating")
	heat(18, 0.05, 30, "")
	heat(19.5, 0.01, 21, "without warming")
	heat(20.5, 0, 1, "")
	s.retain("state/a", "cooling")
	heat(35, 0, 11, "without getting cooler")
	heat(27, 0, 1, "")
}

func TestALiveSensorDoesNotRenewADeadOnesReading(t *testing.T) {
	s := withSensors(t, Min, Sensor{Topic: "x"}, Sensor{Topic: "y"})
	s.send("x", "15")
	s.wait(30 * time.Second)
	if s.send("y", "26"); s.grounds.ReadingAge != 30*time.Second {
		t.Errorf("got %+v", s.grounds)
	}
	if s.send("y", "24"); s.grounds.ReadingAge != 0 {
		t.Errorf("got %+v", s.grounds)
	}
}

func TestTheModeOffEndsAMinimumOnTime(t *testing.T) {
	s := newScene(t, usual())
	s.retain("state/a", "heating")
	s.read("26")
	s.retain("setpoint/a", `{"low":25,"high":30,"mode":"off"}`)
	if s.expect(rest, rest); !s.grounds.Urgent {
		t.Error("the stop may wait")
	}
}

func TestAListedRoomKeepsTheTopicThatAnotherBorrows(t *testing.T) {
	config := usual()
	config.Rooms = []Settings{config.Default, config.Default}
	config.Rooms[0].Name, config.Rooms[1].Name = "a", "b"
	config.Rooms[1].Sensors = []Sensor{{Topic: "temperature/a", Stale: time.Minute}}
	s := newScene(t, config)
	s.read("20")
	s.expect("command/b raise_temperature", raise)
}

func TestEachTopicOfAWildcardGivesItsOwnUnit(t *testing.T) {
	s := withSensors(t, Mean, Sensor{Topic: "x/+"})
	s.send("x/temperature_F", "66.2")
	s.send("x/temperature_C", "19")
	s.send("x/temperature_F", "66.2")
	s.expect(raise, raise, raise)
}
