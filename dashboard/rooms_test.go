package dashboard

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/actuator"
)

func TestAFaultyReadingEndsTheMinimumOnTime(t *testing.T) {
	r := newRig(t)
	states := r.actuator(actuator.Config{MinOn: time.Hour})
	r.dashboard(Config{})
	r.publish("temperature/a", "10")
	states.expect("idle", "heating")
	r.publish("temperature/a", "nan")
	states.expect("idle")
}

func TestAfterItsLongestRunARoomWaitsForAReading(t *testing.T) {
	r := newRig(t)
	states, commands := r.actuator(actuator.Config{MaxRun: 200 * time.Millisecond}), r.listen("command/a")
	r.dashboard(Config{Renew: 20 * time.Millisecond})
	r.publish("temperature/a", "10")
	states.expect("idle", "heating", "idle")
	for range 25 { // well beyond the rest
		commands.expect(raise)
	}
	if len(states.lines) > 0 {
		t.Fatalf("it is %s on the same reading", <-states.lines)
	}
	r.publish("temperature/a", "10")
	states.expect("heating")
}

func TestARoomsModeAndSensors(t *testing.T) {
	r, log := newRig(t), newFeed(t)
	lines, _ := r.dashboard(Config{
		Rooms:   []Room{{Name: "a", Mode: "Heat", Combine: "max"}, {Name: " hall "}},
		Sensors: []Sensor{{Room: "a", Topic: "x", Offset: 1}, {Room: "a", Topic: "y/temperature_F"}},
		Logger:  slog.New(slog.NewTextHandler(log, nil)),
	})
	log.await(`\" hall \" begins or ends with a space`)
	setpoints := r.listen("setpoint/a")
	r.publish("y/temperature_F", "66.2")
	r.publish("x", "34")
	lines.expect(`{"room":"a","celsius":19,"command":"raise_temperature"}`, `{"room":"a","celsius":35,"command":"continue_as_normal"}`)
	setpoints.await(`"mode":"heat"`)
	r.publish("setpoint/a", `{"low":25,"high":30}`)
	r.publish("x", "34")
	lines.await("lower_temperature")
}

func TestBadRooms(t *testing.T) {
	for want, c := range map[string]Config{
		"unknown mode":      {Rooms: []Room{{Name: "a", Mode: "warm"}}},
		"use mean":          {Rooms: []Room{{Name: "a", Combine: "median"}}},
		"offset 32":         {Rooms: []Room{{Name: "a", Offset: 32}}},
		"belong to each":    {Rooms: []Room{{Name: "a", Topic: "x"}}, Sensors: []Sensor{{Room: "a", Topic: "y"}}},
		"the room's own":    {Rooms: []Room{{Name: "a"}}, Sensors: []Sensor{{Room: "a", Topic: "+/a"}}},
		`is for room "b": `: {Rooms: []Room{{Name: "a"}}, Sensors: []Sensor{{Room: "b", Topic: "y"}}},
	} {
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}
