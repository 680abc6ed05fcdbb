package actuation

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
)

// A position is what a relay's contacts are known to be.
type position int

const (
	unreported position = iota
	off
	on
)

// A report is what a relay says of itself.
type report struct {
	position position
	trip     string // the protection that has cut it out, such as overpower
}

// A vocabulary is how one relay's reports are read.
type vocabulary struct {
	keys  []string // of the position in a JSON report, in order of preference
	words map[string]position
}

// These are the keys of Zigbee2MQTT, Tasmota and Shelly.
var usualKeys = []string{"state", "POWER", "output"}

// newVocabulary takes the channel from the setting, the payloads or the topic, in that order.
func newVocabulary(w Wiring, f family) vocabulary {
	v := vocabulary{keys: f.keys, words: map[string]position{"on": on, "true": on, "1": on, "off": off, "false": off, "0": off}}
	v.words[word(w.On)], v.words[word(w.Off)] = on, off
	if v.keys == nil {
		v.keys = usualKeys
	}
	onFields, offFields := object([]byte(w.On)), object([]byte(w.Off))
	for _, key := range slices.Sorted(maps.Keys(onFields)) {
		onWord, offWord := word(string(onFields[key])), word(string(offFields[key]))
		isChannel := strings.HasPrefix(key, "state_") || strings.HasPrefix(key, "POWER")
		switch {
		case offWord == "" || onWord == offWord || key == "state":
		case isChannel: // another channel's state says nothing of this one
			v.keys, v.words[onWord], v.words[offWord] = []string{key}, on, off
		case v.words[onWord] == on && v.words[offWord] == off:
			v.keys = append(slices.Clone(v.keys), key)
		}
	}
	if w.Field != "" {
		v.keys = []string{w.Field}
	}
	return v
}

// read returns the zero report for a message that says nothing of this relay.
func (v vocabulary) read(payload []byte) report {
	fields := object(payload)
	if fields == nil {
		text := word(string(payload))
		if text == "overpower" || text == "overtemperature" { // a first-generation Shelly's third state
			return report{off, text}
		}
		return report{position: v.words[text]}
	}
	if fields["MaxPowerReached"] != nil { // Tasmota's warning
		return report{off, "MaxPowerReached"}
	}
	var r report
	for _, key := range v.keys {
		r.position = cmp.Or(r.position, v.words[word(lookUp(fields, key))])
	}
	var trips []string // as a later Shelly lists them
	if json.Unmarshal(fields["errors"], &trips) == nil && len(trips) > 0 && fields["output"] != nil {
		r.trip = trips[0]
	}
	return r
}

// isOnline reads the payload of an availability topic.
func isOnline(payload []byte) (online, ok bool) {
	text := string(payload)
	if fields := object(payload); fields != nil {
		text = string(fields["state"])
	}
	online, ok = map[string]bool{"online": true, "true": true, "1": true, "offline": false, "false": false, "0": false}[word(text)]
	return online, ok
}

// object returns nil for anything but a JSON object.
func object(payload []byte) (fields map[string]json.RawMessage) {
	if json.Unmarshal(payload, &fields) != nil {
		return nil
	}
	return fields
}

// lookUp takes a key, or a path with dots between its keys.
func lookUp(fields map[string]json.RawMessage, path string) string {
	if key, rest, nested := strings.Cut(path, "."); nested && fields[path] == nil {
		return lookUp(object(fields[key]), rest)
	}
	return string(fields[path])
}

func word(text string) string { return strings.ToLower(strings.Trim(strings.TrimSpace(text), `"`)) }
