package control

import (
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	// lateAfter allows for resends on a bad link, but not for a sensor's backlog,
	// which would rattle the relay with the past.
	lateAfter = 10 * time.Second
	// clockError is how far a device's clock may lag without its readings being dated back.
	clockError = time.Minute
)

// A Sensor says how one source of a room's readings is read.
type Sensor struct {
	Topic      string // the filter that its messages match
	Format     thermostat.Format
	Offset     float64 // added to each reading
	Stale      time.Duration
	IgnoreTime bool // the time in its payloads is wrong
}

// A Condition says how far a reading can be trusted.
type Condition int

// Only a Fresh reading can switch anything on.
const (
	Unread Condition = iota // there has been none
	Fresh
	Old     // retained from before this session, and not yet stale
	Late    // too long on its way, and not yet stale
	Stale   // older than its sensor's limit
	Suspect // far from the one before, and not yet borne out by the next
	Faulty
)

// A Reading is the latest from a sensor, or what a room's sensors come to together.
type Reading struct {
	Topic     string
	Condition Condition
	Celsius   float64   // unless Unread or Faulty
	Fault     string    // what is wrong with it; while Unread, with the messages that came instead
	ReadAt    time.Time // when it was made
	selfDated bool      // ReadAt is the payload's word
}

// Problem says why the reading is not used, or is empty if it is.
func (r Reading) Problem(now time.Time) string {
	age := now.Sub(r.ReadAt).Round(time.Second)
	switch {
	case r.Condition == Unread && r.Fault == "":
		return "no reading yet on " + r.Topic
	case r.Condition == Unread:
		return fmt.Sprintf("%s on %s", r.Fault, r.Topic)
	case r.Condition == Old:
		return fmt.Sprintf("old: a retained reading from %v ago", age)
	case r.Condition == Late:
		return fmt.Sprintf("late: a reading from %v ago", age)
	case r.Condition == Stale && r.selfDated:
		return fmt.Sprintf("stale: the last reading is %v old by the time that it states; if that is wrong, set ignore-time", age)
	case r.Condition == Stale:
		return fmt.Sprintf("stale: the last reading is %v old", age)
	case r.Condition == Suspect:
		return fmt.Sprintf("suspect: %g °C is a step of over %d degrees, so the next reading must agree", r.Celsius, thermostat.MaxStep)
	}
	return r.Fault
}

// sensor is what is known of one Sensor.
type sensor struct {
	Reading
	settings Sensor
	room     *room
	isDevice bool              // its topic is not temperature/<room>, where every message is a reading
	source   thermostat.Source // of the latest message, as a wildcard matches several
	probe    thermostat.Probe
	sentAt   time.Time // of the latest reading
}

// take reports whether m was a reading, good or bad.
func (s *sensor) take(now time.Time, m Message) bool {
	sentAt := now.Add(-m.Age)
	if m.Retained && s.Condition != Unread && sentAt.Sub(s.sentAt) < thermostat.AgeError {
		return false // a new subscription has brought nothing newer than what is known
	}
	read, err := s.read(m)
	if errors.Is(err, thermostat.ErrNoReading) && s.Condition == Unread {
		s.Fault = err.Error()
	}
	if errors.Is(err, thermostat.ErrNoReading) || errors.Is(err, thermostat.ErrOtherDevice) {
		return false
	}
	jumped := false
	if err == nil {
		jumped, err = s.probe.Judge(read.Celsius)
	}
	s.sentAt = sentAt
	s.Reading = Reading{Topic: s.Topic, Condition: Fresh, Celsius: read.Celsius, ReadAt: sentAt}
	if s.settings.Offset != 0 {
		s.Celsius = rounded(s.Celsius + s.settings.Offset)
	}
	switch {
	case s.settings.IgnoreTime:
	case read.Before > 0:
		s.ReadAt, s.selfDated = sentAt.Add(-read.Before), true
	case !read.At.IsZero() && sentAt.Sub(read.At) > clockError:
		s.ReadAt, s.selfDated = sentAt.Add(read.At.Sub(sentAt)), true // this keeps the monotonic clock
	}
	switch {
	case err != nil:
		s.Condition, s.Fault = Faulty, err.Error()
	case !now.Before(s.expiry()):
		s.Condition = Stale
	case m.Retained:
		s.Condition = Old
	case m.Age > lateAfter:
		s.Condition = Late
	case jumped && s.isDevice:
		s.Condition = Suspect
	}
	return true
}

func (s *sensor) read(m Message) (thermostat.Reading, error) {
	if s.isDevice {
		if s.source.Topic != m.Topic {
			s.source = s.settings.Format.On(m.Topic)
		}
		return s.source.Read(m.Payload)
	}
	celsius, err := s.settings.Format.Parse(m.Payload)
	return thermostat.Reading{Celsius: celsius}, err
}

func (s *sensor) expiry() time.Time { return s.ReadAt.Add(s.settings.Stale) }

// expire reports whether the reading has gone stale just now.
func (s *sensor) expire(now time.Time) bool {
	if s.Condition == Unread || s.Condition == Stale || s.Condition == Faulty || now.Before(s.expiry()) {
		return false
	}
	s.Condition = Stale
	return true
}
