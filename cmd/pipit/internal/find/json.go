package find

import (
	"bytes"
	"encoding/json"

	"github.com/pipit-iot/pipit/internal/text"
)

// A record is a sensor, a relay or another device. The keys are those of the settings and flags.
type record struct {
	Kind string `json:"kind"`
	Device
	Part  string `json:"part,omitempty"`
	Room  string `json:"room,omitempty"`
	Topic string `json:"topic,omitempty"`
	Field string `json:"field,omitempty"`

	Match   string   `json:"match,omitempty"`
	Probe   string   `json:"probe,omitempty"`
	Unit    string   `json:"unit,omitempty"`
	Stale   string   `json:"stale,omitempty"`
	Celsius *float64 `json:"celsius,omitempty"`

	Feedback string `json:"feedback,omitempty"`
	State    string `json:"state,omitempty"`
	Evidence string `json:"evidence,omitempty"`
	Command  string `json:"command,omitempty"`
}

// JSON returns a line for each sensor, relay and other device.
func (r Result) JSON(connection []Flag) ([]byte, error) {
	var records []record
	for _, s := range r.Sensors {
		records = append(records, record{
			Kind: "sensor", Device: s.Device, Part: s.Part, Room: s.Room, Topic: s.Topic, Field: s.Format.Field,
			Match: s.Format.Match, Probe: s.Format.Probe, Unit: string(s.Format.Unit), Stale: duration(s.Stale), Celsius: s.Celsius,
		})
	}
	for _, relay := range r.Relays {
		records = append(records, record{
			Kind: "relay", Device: relay.Device, Part: relay.Part, Room: relay.Room, Topic: relay.Topic, Field: relay.Field,
			Feedback: relay.Feedback, State: relay.State, Evidence: relay.Evidence, Command: relay.Command(connection),
		})
	}
	for _, d := range r.Others {
		records = append(records, record{Kind: "other", Device: d.Device, Part: d.Part, Topic: d.Topic})
	}
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	encoder.SetEscapeHTML(false)
	for i := range records {
		if err := encoder.Encode(&records[i]); err != nil {
			return nil, err
		}
	}
	return text.AppendEncoded(nil, lines.Bytes()), nil
}
