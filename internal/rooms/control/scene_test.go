package control

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	raise = "command/a raise_temperature"
	lower = "command/a lower_temperature"
	rest  = "command/a continue_as_normal"
)

// A scene is dashboards around a broker that delivers at once, in virtual time.
type scene struct {
	*testing.T
	now        time.Time
	dashboards []*Controller
	retained   map[string]Message
	retainedAt map[string]time.Time
	published  []string           // by the dashboards, since the last expect
	grounds    thermostat.Grounds // of the latest
	reports    []Report
	events     []Event
}

func usual() Config {
	return Config{Renew: 10 * time.Second, Default: Settings{Setpoint: thermostat.DefaultSetpoint(), Stale: 2 * time.Minute}}
}

func withBand(low, high float64) Config {
	config := usual()
	config.Default.Setpoint.Low, config.Default.Setpoint.High, config.Default.Given = low, high, true
	return config
}

func withHysteresis(degrees float64) Config {
	config := usual()
	config.Default.Hysteresis = degrees
	return config
}

func newScene(t *testing.T, configs ...Config) *scene {
	s := &scene{T: t, now: time.Unix(1e9, 0), retained: map[string]Message{}, retainedAt: map[string]time.Time{}}
	for _, config := range configs {
		s.start(config)
	}
	return s
}

func (s *scene) start(config Config) {
	c := New(config)
	s.dashboards = append(s.dashboards, c)
	s.connect(c)
}

// connect hands over the retained messages in the order of the controller's filters.
func (s *scene) connect(c *Controller) {
	c.Connected(s.now)
	for _, filter := range c.Filters() {
		for _, name := range slices.Sorted(maps.Keys(s.retained)) {
			if strings.HasPrefix(name, strings.TrimSuffix(filter, "+")) {
				m := s.retained[name]
				m.Age = s.now.Sub(s.retainedAt[name])
				s.deliver(s.record(c.Receive(s.now, m))...)
			}
		}
	}
}

func (s *scene) record(effects Effects) []Message {
	for _, m := range effects.Publish {
		s.published, s.grounds = append(s.published, m.Topic+" "+string(m.Payload)), m.Grounds
		if wanted := strings.HasPrefix(m.Topic, "setpoint/"); m.Retained != wanted {
			s.Errorf("%s: retained is %v", m.Topic, m.Retained)
		}
	}
	s.reports, s.events = append(s.reports, effects.Reports...), append(s.events, effects.Events...)
	return effects.Publish
}

func (s *scene) deliver(queue ...Message) {
	s.Helper()
	for i := 0; i < len(queue); i++ {
		if i > 2*MaxRooms {
			s.Fatalf("the dashboards never settle: %q", s.published[:10])
		}
		m := queue[i]
		if m.Retained {
			s.retained[m.Topic], s.retainedAt[m.Topic] = m, s.now
		}
		m.Retained = false
		for _, c := range s.dashboards {
			queue = append(queue, s.record(c.Receive(s.now, m))...)
		}
	}
}

func (s *scene) send(topic, payload string) {
	s.deliver(Message{Topic: topic, Payload: []byte(payload)})
}

func (s *scene) retain(topic, payload string) {
	s.deliver(Message{Topic: topic, Payload: []byte(payload), Retained: true})
}

func (s *scene) read(payloads ...string) {
	for _, payload := range payloads {
		s.send("temperature/a", payload)
	}
}

func (s *scene) wait(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); {
		s.now = s.now.Add(time.Second)
		for _, c := range s.dashboards {
			s.deliver(s.record(c.Tick(s.now))...)
		}
	}
}

func (s *scene) request(setpoint thermostat.Setpoint) {
	s.deliver(s.record(s.dashboards[0].Request(s.now, "a", setpoint))...)
}

func (s *scene) expect(want ...string) {
	s.Helper()
	if !slices.Equal(s.published, want) {
		s.Fatalf("published %q, want %q", s.published, want)
	}
	s.forget()
}

func (s *scene) forget() { s.published = nil }

func (s *scene) expectEvent(part string) {
	s.Helper()
	if !slices.ContainsFunc(s.events, func(e Event) bool { return strings.Contains(e.Text, part) }) {
		s.Fatalf("no event says %q: %v", part, s.events)
	}
}

func (s *scene) room() Room { return s.dashboards[0].Rooms()[0] }
