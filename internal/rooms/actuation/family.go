package actuation

import (
	"regexp"
	"slices"
)

// A family is a firmware whose topics follow from the one that switches it. The other
// fields are templates for command's groups.
type family struct {
	command      string
	reports      []string // where it reports; the feedback must be one of them
	keys         []string // of the state in a JSON report
	availability []string
	// query is the topic on which request makes it report. With no request, it takes
	// a JSON object that names the key.
	query, request string
	echoes         bool // it answers a command that changes nothing
}

const (
	tasmota     = `^(?P<head>(?:.*/)?)cmnd/(?P<name>(?:.*/)?)(?i:power)`
	zigbee2mqtt = `^(?P<base>(?:zigbee2mqtt|z2m)[^/]*)/(?P<name>.+)`
)

var (
	tasmotaWill = []string{"${head}tele/${name}LWT"}
	zigbeeState = []string{"${base}/${name}"}
	zigbeeWills = []string{"${base}/${name}/availability", "${base}/bridge/state"}
)

var families = []family{
	// Tasmota calls its first relay POWER1 if it has others, and takes either name.
	{
		command: tasmota + `1?$`, keys: []string{"POWER", "POWER1"}, availability: tasmotaWill, echoes: true,
		reports: []string{"${head}stat/${name}POWER", "${head}stat/${name}POWER1", "${head}stat/${name}RESULT", "${head}stat/${name}WARNING"},
	},
	{
		command: tasmota + `(?P<n>[1-9]\d*)$`, keys: []string{"POWER${n}"}, availability: tasmotaWill, echoes: true,
		reports: []string{"${head}stat/${name}POWER${n}", "${head}stat/${name}RESULT", "${head}stat/${name}WARNING"},
	},
	// ESPHome reports only changes, and cannot be asked.
	{
		command: `^(?P<node>.+)/switch/(?P<name>[^/]+)/command$`,
		reports: []string{"${node}/switch/${name}/state"}, availability: []string{"${node}/status"},
	},
	// Shelly, the first generation and then all later ones.
	{
		command: `^(?P<id>shellies/.+)/relay/(?P<n>\d+)/command$`, query: "${id}/command", request: "update",
		reports: []string{"${id}/relay/${n}"}, availability: []string{"${id}/online"},
	},
	{
		command: `^(?P<id>.+)/command/(?P<part>switch:\d+)$`, query: "$0", request: "status_update",
		reports: []string{"${id}/status/${part}"}, availability: []string{"${id}/online"},
	},
	// Zigbee2MQTT may name the channel in the payload, or on either side of "set".
	{command: zigbee2mqtt + `/set$`, reports: zigbeeState, availability: zigbeeWills, query: "${base}/${name}/get", echoes: true},
	{
		command: zigbee2mqtt + `/(?P<end>[^/]+)/set$`, keys: []string{"state_${end}"},
		reports: zigbeeState, availability: zigbeeWills, query: "${base}/${name}/get", echoes: true,
	},
	{
		command: zigbee2mqtt + `/set/(?P<key>state[^/]*)$`, keys: []string{"${key}"},
		reports: zigbeeState, availability: zigbeeWills, query: "${base}/${name}/get", echoes: true,
	},
}

// recognise returns a relay's family with its templates filled in, or the zero family.
// Both topics must fit, so that nobody else's device is sent a query.
func recognise(topic, feedback string) family {
	for _, f := range families {
		pattern := regexp.MustCompile(f.command)
		groups := pattern.FindStringSubmatchIndex(topic)
		if groups == nil {
			continue
		}
		fill := func(templates ...string) (filled []string) {
			for _, template := range templates {
				filled = append(filled, string(pattern.ExpandString(nil, template, topic, groups)))
			}
			return filled
		}
		if f.reports = fill(f.reports...); slices.Contains(f.reports, feedback) {
			f.keys, f.availability, f.query = fill(f.keys...), fill(f.availability...), fill(f.query)[0]
			return f
		}
	}
	return family{}
}
