package bridge

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// offPayloads are in lower case and without spaces. 0 is not one, as it may be a cold room.
var offPayloads = []string{"off", `{"state":"off"}`, string(thermostat.Continue)}

// misleadsWhenOld reports that a subscriber on this side, who cannot see m's age, might
// do harm by taking it for news.
func (s *side) misleadsWhenOld(m *message) bool {
	ofRoom := func(kind thermostat.Kind) bool { return strings.HasPrefix(m.topic, kind.Topic("")) }
	switch {
	case isOff(m.payload), m.retain && len(m.payload) == 0: // a relay that never got it would stay on
		return false
	case s.showsAge: // but not to a relay on its MQTT listener
		return isCommand(m.topic) && !ofRoom(thermostat.Commands)
	}
	// A retained message holds until it is replaced, but a command or a room's reading does not.
	return !m.retain || isCommand(m.topic) || ofRoom(thermostat.Temperatures)
}

func isOff(payload []byte) bool {
	const longest = 64
	return len(payload) <= longest && slices.Contains(offPayloads, string(bytes.ToLower(bytes.Join(bytes.Fields(payload), nil))))
}

// isCommand knows the topics of the rooms and of the actuator's families of relays.
func isCommand(name string) bool {
	levels := strings.Split(name, "/")
	return slices.Contains(levels, "command") || slices.Contains(levels, "cmnd") || slices.Contains(levels[1:], "set")
}

// withAge returns a copy of p, which may be nil, with the user property "age".
func withAge(p *client.Properties, age time.Duration) *client.Properties {
	var aged client.Properties
	if p != nil {
		aged = *p
	}
	aged.User = append(slices.Clip(aged.User), client.UserProperty{Name: "age", Value: strconv.FormatInt(int64(age/time.Second), 10)})
	return &aged
}
