package thermostat

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	chipAlone    = `{"ESP32":{"Temperature":47.2},"TempUnit":"C"}`
	chipAndProbe = `{"AM2301":{"Temperature":19},"ESP32":{"Temperature":47.2},"TempUnit":"C"}`
	shellySwitch = `{"id":0,"output":true,"temperature":{"tC":47.2,"tF":117}}`
	senMLSeries  = `[{"bn":"a:temp","bu":"Cel","t":-60,"v":18.1},{"t":0,"v":18.5}]`
)

var deviceReadings = []struct {
	format         Format
	topic, payload string
	want           float64
}{
	{Format{}, "t", chipAndProbe, 19},
	{Format{Field: "Temperature"}, "t", chipAndProbe, 19},
	{Format{Field: "esp32.temperature"}, "t", `{"StatusSNS":` + chipAlone + `}`, 47.2},
	{Format{Field: "temperature.tC"}, "t", shellySwitch, 47.2},
	{Format{}, "t", `{"temperature":19,"device_temperature":31}`, 19},
	{Format{Field: "device_temperature"}, "t", `{"temperature":19,"device_temperature":31}`, 31},
	{Format{}, "t", `{"device":{"temperature":19}}`, 19},
	{Format{}, "rtl_433/pi/devices/Acurite/7/temperature_F", "66.2", 19},
	{Format{}, "shellies/a/ext_temperature_f/0", "66.2", 19},
	{Format{}, "home/temp/fahrenheit", "66.2", 19},
	{Format{}, "home/temperature/F", "66.2", 19},
	{Format{}, "home/temperature/f", "19", 19},
	{Format{}, "home/temperature_degF", "66.2", 19},
	{Format{}, "home/temperature_in_fahrenheit", "66.2", 19},
	{Format{}, "home/temperature_F", `{"temperature":66.2}`, 19},
	{Format{}, "zigbee2mqtt/Temp F", `{"temperature":19}`, 19},
	{Format{}, "home/Temp sensor F", "19", 19},
	{Format{}, "temp-f/sensor/temperature/state", "19", 19},
	{Format{}, "a/temperature_F", `{"temperature_C":19}`, 19},
	{Format{Unit: Celsius}, "a/temperature_F", "19", 19},
	{Format{}, "block_f/f/temperature", "19", 19},
	{Format{Probe: "02"}, "t", tasmotaPair, 4},
	{Format{Probe: "0a"}, "t", `{"DS18B20":{"Id":"0A","Temperature":39.2},"TempUnit":"F"}`, 4},
	{Format{}, "t", senMLSeries, 18.5},
	{Format{}, "t", `[{"bn":"a","bt":1.8e9,"u":"Cel","t":5,"v":18.5},{"u":"Cel","v":18.1},{"u":"%RH","t":9,"v":40}]`, 18.5},
	{Format{Field: "in"}, "t", `[{"n":"in","u":"Cel","t":-5,"v":1},{"n":"in","u":"Cel","v":2},{"n":"out","u":"Cel","v":3}]`, 2},
}

func TestDeviceReadings(t *testing.T) {
	for _, r := range deviceReadings {
		if got, err := r.format.Read(r.topic, []byte(r.payload)); err != nil || got.Celsius != r.want {
			t.Errorf("%+v reads %s %s as %v, %v", r.format, r.topic, r.payload, got, err)
		}
	}
	for _, r := range readings {
		if got, err := r.format.Read("t", []byte(r.payload)); err != nil || math.Abs(got.Celsius-21.4) > 0.02 {
			t.Errorf("%+v reads %s as %v, %v", r.format, r.payload, got, err)
		}
	}
}

func TestOnlyAFullReportWithoutTheProbeIsAFault(t *testing.T) {
	for _, c := range []struct {
		format  Format
		payload string
		fault   bool
	}{
		{Format{}, `{"battery":80,"linkquality":120}`, false},
		{Format{Field: "temperature"}, `{"battery":80,"device_temperature":31}`, false},
		{Format{}, `{"time":"2026-03-01 06:00:00","wind_avg_km_h":3}`, false},
		{Format{}, shellySwitch, false},
		{Format{}, `{"params":{"switch:0":{"temperature":{"tC":47.2}}}}`, false},
		{Format{}, `[{"n":"hum","u":"%RH","v":48}]`, false},
		{Format{}, `{"temperature":null}`, true},
		{Format{}, "unavailable", true},
		{Format{}, chipAlone, true},
		{Format{Field: "Temperature"}, chipAlone, true},
		{Format{}, `{"Time":"2026-03-01T06:00:00","ENERGY":{"Power":0}}`, true},
		{Format{Field: "b.temperature"}, `{"a":{"temperature":4}}`, true},
		{Format{Probe: "03"}, tasmotaPair, true},
		{Format{}, `[{"u":"Cel","v":21},{"u":"Cel","v":3}]`, true},
	} {
		if got, err := c.format.Read("t", []byte(c.payload)); err == nil || errors.Is(err, ErrNoReading) == c.fault {
			t.Errorf("%+v reads %s as %v, %v", c.format, c.payload, got, err)
		}
	}
	if _, err := (Format{}).Read("t", []byte(chipAlone)); !strings.Contains(err.Error(), "own chip") {
		t.Errorf("the fault does not explain itself: %v", err)
	}
}

func TestOnlyAnUnmistakableTimeDatesAReading(t *testing.T) {
	march := time.Date(2026, 3, 1, 6, 0, 0, 0, time.UTC)
	for stated, want := range map[string]time.Time{
		`"last_seen":"2026-03-01T06:00:00Z"`: march, `"last_seen":"2026-03-01T07:00:00.000+01:00"`: march,
		`"last_seen":1772344800000`: march, `"Time":"2026-03-01T07:00:00+01:00"`: march, `"time":"2026-03-01 01:00:00-0500"`: march,
		`"Time":"2026-03-01T06:00:00"`: {}, `"time":"1970-01-01T00:00:09Z"`: {}, `"timestamp":"2021-01-01T00:01:00Z"`: {},
		`"timestamp":1772344800`: {}, `"last_seen":12`: {}, `"last_seen":null`: {}, `"update":{"time":"2026-03-01T06:00:00Z"}`: {},
	} {
		if got, err := (Format{}).Read("t", []byte(`{"temperature":15,`+stated+`}`)); err != nil || !got.At.Equal(want) {
			t.Errorf("%s: got %v, %v", stated, got.At, err)
		}
	}
	for stated, want := range map[string]Reading{
		`"t":-90`: {Before: 90 * time.Second}, `"bt":1772344790,"t":10`: {At: march}, `"t":5000`: {}, `"t":1e300`: {},
	} {
		if got, err := (Format{}).Read("t", []byte(`[{"u":"Cel","v":15,`+stated+`}]`)); err != nil || !got.At.Equal(want.At) || got.Before != want.Before {
			t.Errorf("%s: got %+v, %v", stated, got, err)
		}
	}
}

func TestSurvey(t *testing.T) {
	for _, c := range []struct {
		topic, payload string
		want           []Found
	}{
		{"t", tasmotaPair, []Found{{Format{Probe: "01"}, 21.4}, {Format{Probe: "02"}, 4}}},
		{"t", chipAndProbe, []Found{{Format{}, 19}}},
		{"t", `{"in_temp":20,"out_temp":3,"spare_temp":null}`, []Found{{Format{Field: "in_temp"}, 20}, {Format{Field: "out_temp"}, 3}}},
		{"a/sensor/temperature_f/state", "66.2", []Found{{Format{}, 19}}},
		{"a/sensor/internal_temperature/state", "47", nil}, {"a/temperature/set", "20", nil}, {"a/humidity", "48", nil},
		{"t", chipAlone, nil}, {"t", shellySwitch, nil},
	} {
		if got := Survey(c.topic, []byte(c.payload)); !slices.Equal(got, c.want) {
			t.Errorf("%s %s: got %+v", c.topic, c.payload, got)
		}
	}
}

func TestJudgingReadings(t *testing.T) {
	const fault, jump, good = "fault", "jump", "good"
	var probe Probe
	for i, step := range []struct {
		celsius float64
		want    string
	}{
		{85, fault}, {25.4, good}, {85, fault}, {85, fault}, {0, jump}, {25.5, good}, {0, jump}, {50, jump}, {0, jump}, {0.2, good},
		{10.2, good}, {83, jump}, {84, good}, {85, good}, {85, good},
	} {
		got := good
		if jumped, err := probe.Judge(step.celsius); err != nil {
			got = fault
		} else if jumped {
			got = jump
		}
		if got != step.want {
			t.Errorf("reading %d, %g: got %s", i, step.celsius, got)
		}
	}
}
