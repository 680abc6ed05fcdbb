package control

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

func TestEveryReadingGetsOneCommand(t *testing.T) {
	s := newScene(t, usual())
	s.read("24.9", "24.9", "25", "30", "30.1")
	s.expect(raise, raise, rest, rest, lower)
	if len(s.reports) != 5 || *s.reports[4].Celsius != 30.1 || s.reports[4].Command != thermostat.Lower {
		t.Errorf("reports: %+v", s.reports)
	}
}

func TestCommandIsRenewedUntilTheReadingIsStale(t *testing.T) {
	s := newScene(t, usual())
	s.read("20")
	s.wait(9 * time.Second)
	s.read("20")
	s.wait(9 * time.Second)
	s.expect(raise, raise)
	s.wait(110 * time.Second)
	s.expect(slices.Repeat([]string{raise}, 11)...)
	s.wait(time.Second)
	s.expect(rest)
	if last := s.reports[len(s.reports)-1]; s.room().Condition != Stale || !strings.HasPrefix(last.Fault, "stale") {
		t.Errorf("room %+v, report %+v", s.room(), last)
	}
	s.wait(10 * time.Second)
	s.read("20")
	s.expect(rest, raise)
	if !s.room().History[2].AfterGap {
		t.Error("the chart would draw a line through the silence")
	}
}

func TestFaultStopsHeatingAndStaysOutOfTheChart(t *testing.T) {
	for _, payload := range []string{"nan", "inf", "None", "unavailable", "", `{"temperature":null}`,
		"-127", "999", "85", `{"a":{"temperature":10},"b":{"temperature":11}}`} {
		s := newScene(t, usual())
		s.read("20", payload)
		s.wait(10 * time.Second)
		s.expect(raise, rest, rest)
		if r, report := s.room(), s.reports[1]; r.Condition != Faulty || len(r.History) != 1 || report.Celsius != nil || report.Fault == "" {
			t.Errorf("%q: room %+v, report %+v", payload, r, report)
		}
	}
}

func TestLateReadingIsDatedByItsAge(t *testing.T) {
	for age, want := range map[time.Duration]Condition{3 * time.Second: Fresh, 11 * time.Second: Late, time.Hour: Stale} {
		s := newScene(t, usual())
		s.deliver(Message{Topic: "temperature/a", Payload: []byte("10"), Age: age})
		if r := s.room(); r.Condition != want || s.now.Sub(r.ReadAt) != age {
			t.Errorf("at %v: %+v", age, r)
		}
		s.wait(10 * time.Second)
		if want == Fresh {
			s.expect(raise, raise)
		} else {
			s.expect(rest, rest)
		}
	}
}

func TestRetainedReadingSwitchesNothingOn(t *testing.T) {
	for age, want := range map[time.Duration]Condition{0: Old, time.Minute: Old, time.Hour: Stale} {
		s := newScene(t)
		s.retain("temperature/a", "10")
		s.wait(age)
		s.start(usual())
		s.retain("setpoint/a", `{"low":26,"high":30}`)
		s.wait(10 * time.Second)
		s.expect(rest, rest)
		if s.room().Condition != want || s.reports[0].Celsius != nil {
			t.Errorf("at %v: room %+v, report %+v", age, s.room(), s.reports[0])
		}
		s.read("10")
		s.expect(raise)
	}
}

func TestNothingIsPublishedWhileTheBrokerIsAway(t *testing.T) {
	s := newScene(t, usual())
	s.retain("temperature/a", "20")
	s.expect(raise)
	s.dashboards[0].Disconnected()
	s.wait(time.Minute)
	s.request(thermostat.Setpoint{Low: 1, High: 2, Mode: thermostat.Auto})
	s.expectEvent("the broker is away")
	s.connect(s.dashboards[0])
	s.wait(9 * time.Second)
	s.expect()
	s.wait(time.Second)
	s.expect(raise) // the retained copy of a reading seen live does not make it old
}

func TestHysteresisEndsWithAFault(t *testing.T) {
	s := newScene(t, withHysteresis(1))
	s.read("25.5", "24", "25.5", "26", "25.5", "24", "nan", "25.5")
	s.expect(rest, raise, raise, rest, rest, raise, rest, rest)
}

func TestOwnEchoDoesNotEndHysteresis(t *testing.T) {
	s := newScene(t, withHysteresis(1))
	var slow []Message
	for _, payload := range []string{"27", "24", "25.5"} {
		slow = append(slow, s.record(s.dashboards[0].Receive(s.now, Message{Topic: "temperature/a", Payload: []byte(payload)}))...)
	}
	s.deliver(slow...)
	s.read("25.6")
	s.expect(rest, raise, raise, raise)
}

func TestRoomsOnASharedTopic(t *testing.T) {
	config := usual()
	for name, match := range map[string]string{"a": "id=77", "b": "id=78"} {
		room := config.Default
		room.Name, room.Sensors = name, []Sensor{{Topic: "rtl_433/+/events", Format: thermostat.Format{Match: match}, Stale: 25 * time.Minute}}
		config.Rooms = append(config.Rooms, room)
	}
	s := newScene(t, config)
	s.wait(time.Minute)
	s.send("rtl_433/pi/events", `{"id":12,"temperature_C":1}`)
	s.read("1") // not this room's sensor
	s.expect()
	s.send("rtl_433/pi/events", `{"id":77,"temperature_F":50}`)
	s.wait(24 * time.Minute)
	s.expect(slices.Repeat([]string{raise}, 1+24*6)...)
}

func TestWatcherPublishesNothing(t *testing.T) {
	config := withBand(18, 21)
	config.Watch = true
	s := newScene(t, config)
	s.read("10")
	s.request(thermostat.DefaultSetpoint())
	s.wait(3 * time.Minute)
	s.expect()
	s.send("command/a", "lower_temperature")
	s.send("done/a", thermostat.Confirmation)
	if r := s.room(); r.Command != thermostat.Lower || r.Confirmation != Confirmed {
		t.Errorf("%+v", r)
	}
}

func TestRoomsAreBounded(t *testing.T) {
	flood := func(s *scene) {
		for i := range MaxRooms + 10 {
			s.send(fmt.Sprint("temperature/r", i), "27")
		}
		s.expectEvent("ignored")
		if n := len(s.dashboards[0].Rooms()); n != MaxRooms {
			t.Fatalf("%d rooms", n)
		}
	}
	const off = `{"low":25,"high":30,"mode":"off"}`
	aboutA := func(line string) bool { return strings.HasPrefix(line, "command/a ") }
	config := usual()
	config.Default.Stale = 2 * time.Second

	s := newScene(t, config)
	s.retain("setpoint/kept", off)
	flood(s)
	s.wait(3 * time.Second)
	s.forget()
	s.read("10")
	s.send("temperature/kept", "10")
	s.expect(raise, "command/kept continue_as_normal")

	s = newScene(t, config)
	flood(s)
	s.retain("setpoint/a", off)
	s.wait(3 * time.Second)
	s.read("10")
	if slices.ContainsFunc(s.published, aboutA) {
		t.Error("a room was commanded without its setpoint")
	}
}

func FuzzReceive(f *testing.F) {
	f.Add("setpoint/a", `{"low":1,"high":2,"from":"settings"}`, "1.5")
	f.Add("fault/a", "\x1b[2J", "nan")
	f.Fuzz(func(t *testing.T, topic, payload, reading string) {
		s := newScene(t, usual(), withBand(18, 21))
		s.retain(topic, payload)
		s.read(reading)
		s.forget()
		s.read(reading)
		if len(s.published) != 2 || s.published[0] != s.published[1] {
			t.Errorf("two dashboards published %q", s.published)
		}
	})
}
