package find

import (
	"fmt"
	"strings"
	"time"
)

func (d Device) title(part string) string {
	text := commentName(d.Name)
	if d.Family != Other {
		text = string(d.Family) + " " + text
	}
	if part != "" && part != d.Name {
		text += ", " + commentName(part)
	}
	if d.Area != "" {
		text += " in " + commentName(d.Area)
	}
	if d.Offline && d.battery && d.Family != Zigbee { // whose bridge allows for sleep
		return text + ", offline or asleep"
	} else if d.Offline {
		return text + ", offline"
	}
	return text
}

func (s Sensor) describe() string {
	reading := "no reading yet"
	if s.Celsius != nil {
		reading = fmt.Sprintf("%.4g °C", *s.Celsius)
		if s.Age >= time.Minute {
			reading += ", " + duration(s.Age.Truncate(time.Minute)) + " ago"
		}
	}
	return s.title(s.Part) + ": " + reading
}

func (m Mention) describe() string {
	text := m.title(m.Part)
	if m.Topic != "" && m.Topic != m.Name {
		text += ", on " + commentName(m.Topic)
	}
	return text + ": " + m.Note
}

func (s Sensor) settings(indent string) string {
	text := indent + "- name: " + yamlValue(s.Room) + "\n"
	for _, setting := range []Flag{
		{"topic", s.Topic}, {"match", s.Format.Match}, {"probe", s.Format.Probe}, {"field", s.Format.Field}, {"unit", string(s.Format.Unit)},
	} {
		if setting.Value != "" {
			text += indent + "  " + setting.Name + ": " + yamlValue(setting.Value) + "\n"
		}
	}
	return text + indent + "  mode: heat\n" + indent + "  stale: " + duration(s.Stale) + "\n"
}

func (r Relay) comment() string {
	text := "# Relay: " + r.title(r.Part) + ": "
	if r.State == "" {
		text += "no state yet\n"
	} else {
		text += r.State + "\n"
	}
	if r.Evidence == "" {
		text += "# Its room is not known: before you run the line, change --room to a room of the settings file.\n"
	} else {
		text += "# Its room is a guess, from " + r.Evidence + ".\n"
	}
	return text + note("", r.Note) + "# Timeout: " + r.Timeout + "\n"
}

// Command returns the pipit-actuator line for a POSIX shell.
func (r Relay) Command(connection []Flag) string {
	flags := []Flag{
		{"room", r.Room}, {"heat-topic", r.Topic}, {"heat-feedback", r.Feedback}, {"heat-field", r.Field},
		{"heat-availability", r.Availability}, {"on", r.On}, {"off", r.Off}, {"min-on", duration(minOn)},
	}
	if r.Evidence == "" || r.stale > longStale { // the user may choose any room
		flags = append(flags, Flag{"max-run", duration(maxRun)})
	}
	line := "pipit-actuator"
	for _, flag := range append(flags, connection...) {
		switch {
		case flag.Name == "allow-cleartext-password":
			line += " --" + flag.Name + "=" + shellWord(flag.Value)
		case flag.Value != "":
			line += " --" + flag.Name + " " + shellWord(flag.Value)
		}
	}
	return line
}

// duration writes 2h rather than 2h0m0s.
func duration(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
