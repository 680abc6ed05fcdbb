package find

import (
	"fmt"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/control"
)

// maxSettingsBytes leaves room for the last notes within the 4 MiB that a settings file may have.
const maxSettingsBytes = 4<<20 - 64<<10

// A Flag is a setting of the connection, which the dashboard and each actuator need too.
type Flag struct{ Name, Value string }

const nothingFound = `# Nothing was found. Check that the devices use this broker, which needs --mqtt,
# and that this user may subscribe to their topics. To see all traffic: pipit sub '#'
`

const listenLonger = `# Many devices report only a change, or every few minutes. If one is missing, toggle or
# wake it while find listens, or listen longer with --duration 6m. Shellies answer to --ask.
`

const relaysIntroduction = `# Run only the line of a relay that has a heater on it, each in a terminal of its own.
# The actuator takes the relay over, and keeps it off while its room needs no heat.
# Nothing reaches a relay while the broker is away, so each needs a timeout of its own.
`

// Settings returns a settings file for pipit-dashboard. Its comments say all else that
// was found, and hold the command lines if withCommands is set.
func (r Result) Settings(connection []Flag, withCommands bool) string {
	var file limitedText
	file.WriteString(r.summary())
	if len(r.Sensors) > 0 {
		file.WriteString("# Save this as rooms.yaml, set the band, and run: pipit-dashboard --config rooms.yaml\n")
	}
	for _, flag := range connection {
		fmt.Fprintf(&file, "%s: %s\n", flag.Name, yamlValue(flag.Value))
		if flag.Name == "user" {
			file.WriteString("# A password is never written here: each program reads it from PIPIT_PASSWORD.\n")
		}
	}
	if len(r.Sensors) > 0 {
		file.WriteString(band + "rooms:\n")
	}
	indent := "  "
	for i, sensor := range r.Sensors {
		if i == control.MaxRooms {
			file.add(fmt.Sprintf("  # A dashboard holds %d rooms: give the rest to another.\n", i))
			indent = "  # "
		}
		file.add("  # Sensor: " + sensor.describe() + "\n" + note("  ", sensor.Note) + sensor.settings(indent))
	}
	if withCommands {
		r.addCommands(&file, "#   ", connection)
	}
	r.addOthers(&file)
	return file.end() + r.warnings()
}

// Rooms lists the sensors, for someone who does not see the Settings.
func (r Result) Rooms() string {
	var list limitedText
	list.WriteString(r.summary())
	for _, sensor := range r.Sensors {
		list.add("#   " + sensor.Room + ": " + sensor.describe() + "\n")
	}
	return list.end()
}

// Commands returns a line for each relay that can be pasted as it is, under a comment that names it.
func (r Result) Commands(connection []Flag) string {
	var lines limitedText
	r.addCommands(&lines, "", connection)
	return lines.end()
}

// Advice says which devices may be missing, and what to do about it.
func (r Result) Advice() string {
	var advice limitedText
	r.addOthers(&advice)
	return advice.end() + r.warnings()
}

func (r Result) summary() string {
	return fmt.Sprintf("# Found %s and %s in %s.\n",
		count(uint64(len(r.Sensors)), "sensor"), count(uint64(len(r.Relays)), "relay"), count(r.Messages, "message"))
}

func (r Result) addCommands(to *limitedText, prefix string, connection []Flag) {
	if len(r.Relays) > 0 {
		to.WriteString("\n" + relaysIntroduction)
	}
	for _, relay := range r.Relays {
		to.add("\n" + relay.comment() + prefix + relay.Command(connection) + "\n")
	}
}

func (r Result) addOthers(to *limitedText) {
	if len(r.Others) > 0 {
		to.WriteString("\n# Also heard of:\n")
	}
	for _, d := range r.Others {
		to.add("#   " + d.describe() + ".\n")
	}
}

func (r Result) warnings() (text string) {
	const remedy = ", so devices may be missing. Narrow the search with a filter, such as 'zigbee2mqtt/#'.\n"
	if r.Overflow {
		text += "# Warning: there was more than find can keep" + remedy
	}
	if r.Missed > 0 {
		text += "# Warning: find fell behind and missed " + count(r.Missed, "message") + remedy
	}
	if r.CutShort {
		text += "# Warning: retained messages were still coming" + remedy
	}
	if len(r.Sensors)+len(r.Relays)+len(r.Others) == 0 {
		text += nothingFound
	}
	return "\n" + text + listenLonger
}

// A limitedText leaves out the entries that would not fit in a settings file.
type limitedText struct {
	strings.Builder
	leftOut int
}

func (t *limitedText) add(entry string) {
	if t.leftOut > 0 || t.Len()+len(entry) > maxSettingsBytes {
		t.leftOut++
	} else {
		t.WriteString(entry)
	}
}

func (t *limitedText) end() string {
	if t.leftOut > 0 {
		fmt.Fprintf(t, "\n# Warning: %d more do not fit here. Narrow the search with a filter, or use --json.\n", t.leftOut)
	}
	return t.String()
}

func note(indent, text string) string {
	if text == "" {
		return ""
	}
	return indent + "# Note: " + text + ".\n"
}

func count(n uint64, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprint(n, " ", thing, "s")
}
