package find

import "time"

// These follow the recipes in docs/devices.md.
const (
	band          = "low: 20\nhigh: 24\nhysteresis: 0.5\n"
	minOn         = 2 * time.Minute
	maxRun        = 2 * time.Hour
	longStale     = 15 * time.Minute // beyond this, a room's relay needs maxRun
	zigbeeTimeout = `"on_time":60,"off_wait_time":1`
)

// staleFor is a little over twice the longest that such a sensor is silent by default.
func staleFor(d Device) time.Duration {
	switch {
	case d.Family == Shelly1 && d.battery:
		return 25 * time.Hour
	case d.Family == Shelly2: // an add-on's probe too reports only a change
		return 4*time.Hour + 15*time.Minute
	case d.Family == Zigbee || d.battery:
		return 2*time.Hour + 15*time.Minute
	case d.Family == SenML:
		return 2 * time.Minute
	case d.Family == ESPHome:
		return 3 * time.Minute
	case d.Family == RTL433:
		return 10 * time.Minute
	}
	return 11 * time.Minute
}

func timeoutFor(family Family) string {
	switch family {
	case ESPHome:
		return "add the lease script of docs/devices.md, and restore_mode: ALWAYS_OFF"
	case Shelly1:
		return "set auto_off=60 and default_state=off"
	case Shelly2:
		return "set auto_off, auto_off_delay 60 and initial_state off"
	case Zigbee:
		return "the line sends it as on_time. Test it, as some plugs ignore that"
	}
	return "have it switch off 60 s after the last on"
}
