package actuation

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

var (
	commandWords = map[string]thermostat.Command{"raise": thermostat.Raise, "lower": thermostat.Lower, "continue": thermostat.Continue}
	errStuck     = errors.New("stuck")
)

// A scenario is a script. Each line is an event and, after the >, all of its effects.
// A fault may be followed by words that it holds. With no relays there is a program.
type scenario struct {
	name   string
	rules  Rules
	relays []Wiring
	script string
}

// A stage is an actuator, and a broker that takes each request at once unless it is away.
type stage struct {
	*Actuator
	now      time.Time
	away     bool
	requests []Request
	effects  []string
	faults   string
}

func newStage(rules Rules, relays []Wiring) *stage {
	return &stage{Actuator: New(rules, len(relays) == 0, relays...), now: time.Unix(1, 0)}
}

func (s scenario) run(t *testing.T) {
	stage := newStage(s.rules, s.relays)
	for line := range strings.Lines(s.script) {
		event, want, ok := strings.Cut(line, ">")
		if !ok {
			continue
		}
		want, words, _ := strings.Cut(strings.TrimSpace(want), " ~ ")
		if got := stage.play(strings.Fields(event)); want != "..." && got != want || !strings.Contains(stage.faults, words) {
			t.Fatalf("%s: got %q %s", strings.TrimSpace(line), got, stage.faults)
		}
	}
}

func (s *stage) play(event []string) string {
	s.effects, s.faults = nil, ""
	last := event[len(event)-1]
	duration, _ := time.ParseDuration(last)
	switch event[0] {
	case "start":
		s.apply(s.Tick(s.now))
	case "wait": // it ticks only when the deadline asks for it, as the real loop does
		end := s.now.Add(duration)
		for at := s.Deadline(); !at.IsZero() && !at.After(end); at = s.Deadline() {
			if !at.After(s.now) {
				return "a deadline that does not move"
			}
			s.now = at
			s.apply(s.Tick(s.now))
		}
		s.now = end
	case "ok":
		s.apply(s.Ran(s.now, nil))
	case "fail":
		s.apply(s.Ran(s.now, errStuck))
	case "stop":
		s.apply(s.Stop(s.now))
	case "nonsense":
		s.apply(s.Malformed(s.now, errStuck))
	case "away", "back":
		s.away = event[0] == "away"
		s.apply(s.Interrupted(s.now, 0))
	case "denied":
		s.apply(s.QueryDenied(s.now, 0))
	case "raise", "lower", "continue":
		c := Command{Command: commandWords[event[0]], Age: duration, Retained: last == "retained"}
		if c.Urgent = last == "now"; len(event) > 2 && event[1] == "read" {
			c.Age, c.ReadingAge = 0, duration
		}
		s.apply(s.Command(s.now, c))
	default: // TOPIC PAYLOAD, for the relay whose topic begins alike
		relay := len(s.relays) - 1
		for relay > 0 && !strings.Contains(event[0], "cool") {
			relay--
		}
		s.apply(s.Heard(s.now, relay, Message{Topic: event[0], Payload: []byte(event[1]), Retained: last == "retained"}))
	}
	return strings.Join(s.effects, ", ")
}

func (s *stage) apply(e Effects) {
	add := func(happened bool, text string) {
		if happened {
			s.effects = append(s.effects, text)
		}
	}
	add(e.Run != Unknown, "run "+string(e.Run))
	add(e.Cancel, "cancel")
	for _, r := range e.Requests {
		add(r.Topic != "", r.Payload)
		add(r.Query != "", "ask")
	}
	for _, n := range e.News {
		add(n.Reached != Unknown, string(n.Reached))
		add(n.Fault != nil, "fault")
		add(n.FaultCleared, "healed")
		add(n.Confirm > 0, fmt.Sprint("confirm ", n.Confirm))
		s.faults += fmt.Sprintln(n.Fault, n.Warning)
	}
	for _, r := range e.Requests { // each takes the place of one that has not left
		s.requests = append(slices.DeleteFunc(s.requests, func(old Request) bool { return old.Relay == r.Relay }), r)
	}
	for len(s.requests) > 0 && !s.away {
		r := s.requests[0]
		s.requests = s.requests[1:]
		s.apply(s.Sent(s.now, r, nil))
	}
}
