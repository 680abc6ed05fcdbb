package bridge

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// longestSwitch is the size of the largest payload that is searched for an on or an off.
const longestSwitch = 256

// These match payloads in lower case and without spaces. Switch.Set is Shelly's.
var (
	onPayload  = regexp.MustCompile(`^on$|"switch\.set".*"on":true`)
	offPayload = regexp.MustCompile(`^(off|` + string(thermostat.Continue) + `|\{"state\w*":"off"\})$|"switch\.set".*"on":false`)
)

// isOld reports that m is older than --max-age.
func (s *side) isOld(now time.Time, m *message) bool {
	return s.maxAge > 0 && now.Sub(m.made) > s.maxAge
}

// isLate reports that m must now go to the topic for old messages.
func (s *side) isLate(now time.Time, m *message) bool {
	return s.isOld(now, m) && s.misleadsWhenOld(m)
}

// misleadsWhenOld reports that a subscriber on this side, who cannot see m's age, might
// do harm by taking it for news.
func (s *side) misleadsWhenOld(m *message) bool {
	var word string
	if len(m.payload) <= longestSwitch {
		word = strings.ToLower(strings.Join(strings.Fields(string(m.payload)), ""))
	}
	levels := strings.Split(m.topic, "/")
	switch {
	case offPayload.MatchString(word), m.retain && len(m.payload) == 0: // a relay that never got it would stay on
		return false
	case containsAny(levels, "command", "cmnd"), containsAny(levels[1:], "set"):
		return word != "0" && word != "false" // elsewhere, 0 may be a cold room
	case onPayload.MatchString(word) && !containsAny(levels, "stat", "state", "status"):
		return true
	case s.showsAge: // which the cases above ignore, as relays use its MQTT listener
		return false
	}
	// A retained message holds until it is replaced, but a temperature does not. Home Assistant's config only describes one.
	return !m.retain || levels[0] == string(thermostat.Temperatures) ||
		!containsAny(levels, "config") && len(thermostat.Survey(m.topic, m.payload)) > 0
}

func containsAny(levels []string, words ...string) bool {
	return slices.ContainsFunc(levels, func(level string) bool { return slices.Contains(words, level) })
}

// withAge returns a copy of p, which may be nil, with a user property that gives the age.
func withAge(p *client.Properties, age time.Duration) *client.Properties {
	var aged client.Properties
	if p != nil {
		aged = *p
	}
	aged.User = append(slices.Clip(aged.User), client.UserProperty{Name: thermostat.AgeProperty, Value: strconv.FormatInt(int64(age/time.Second), 10)})
	return &aged
}
