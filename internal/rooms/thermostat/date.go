package thermostat

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// A clock that was never set starts at 1970, 2000 or, on a Pico, 2021. Zigbee2MQTT's
// last_seen comes from a computer's clock.
var (
	earliestOnDevice   = time.Date(2022, 1, 1, 0, 0, 0, 0, time.UTC)
	earliestOnComputer = time.Date(2010, 1, 1, 0, 0, 0, 0, time.UTC)
)

// date finds when a field was measured. A time with no zone is passed over. So is a
// device's count of seconds, as common libraries add the zone's offset to it.
func (fs fields) date(measured field) Reading {
	const longestAge, latestEpoch = 1 << 30, 1 << 33 // seconds; both keep the conversions in range
	switch t := measured.senMLTime; {
	case t < 0:
		return Reading{Before: time.Duration(math.Min(-t, longestAge) * float64(time.Second))}
	case t >= float64(earliestOnDevice.Unix()) && t < latestEpoch:
		return Reading{At: time.Unix(int64(t), 0)}
	}
	for _, f := range fs {
		if f.parent != "" && f.parent != measured.parent {
			continue
		}
		switch strings.ToLower(f.key) {
		case "last_seen":
			at := parseZoned(f.value)
			if milliseconds, err := strconv.ParseInt(f.value, 10, 64); err == nil {
				at = time.UnixMilli(milliseconds)
			}
			if at.After(earliestOnComputer) {
				return Reading{At: at}
			}
		case "time", "timestamp":
			if at := parseZoned(f.value); at.After(earliestOnDevice) {
				return Reading{At: at}
			}
		}
	}
	return Reading{}
}

func parseZoned(text string) time.Time {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		if at, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil {
			return at
		}
	}
	return time.Time{}
}
