package thermostat

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"unicode"
)

const (
	tasmotaPair = `{"DS18B20-1":{"Id":"01","Temperature":21.4},"DS18B20-2":{"Id":"02","Temperature":4},"TempUnit":"C"}`
	nexus       = `{"model":"Nexus-TH","id":77,"temperature_C":21.4}`
)

// Each of these is 21.4 °C.
var readings = []struct {
	format  Format
	payload string
}{
	{payload: "21.4"}, {payload: " 21.4"}, {payload: "21,4"}, {payload: "21.4 °C"}, {payload: "21.4℃"},
	{payload: "70.5 F"}, {payload: "\ufeff+21.4\r\n"}, {payload: "21.4\x00"}, {payload: `"21.4"`},
	{payload: "21.4\u00a0°C"}, {payload: "294.55K"}, {payload: "2.14e1"},
	{payload: `{"Time":"2026-03-02T08:15:00","AM2301":{"Temperature":70.5,"DewPoint":50.1},"TempUnit":"F"}`},
	{payload: `{"humidity":48.2,"temperature":21.4}`},
	{payload: `{"temperature":21.4,"temperature_unit":"fahrenheit","temperature_calibration":0,"max_temperature":60}`},
	{payload: `{"local_temperature":21.4,"current_heating_setpoint":19,"color_temp":50}`},
	{payload: `{"id":0,"tC":21.4,"tF":70.5}`},
	{payload: nexus},
	{payload: `{"model":"Acurite","id":77,"temperature_F":70.5}`},
	{payload: `{"temperature":"21.4"}`},
	{payload: `{"value":70.5,"unit":"°F"}`},
	{payload: `{"temperature":{"value":21.4}}`},
	{payload: `[{"bn":"lab7:","n":"hum","u":"%RH","v":48},{"n":"temp","u":"Cel","v":21.4}]`},
	{payload: `[{"bn":"lab7:","bu":"K","bv":290},{"n":"air","v":4.55}]`},
	{Format{Unit: "fahrenheit"}, "70.52"},
	{Format{Unit: Fahrenheit}, "21.4 °C"},
	{Format{Unit: Millicelsius}, "21400"},
	{Format{Field: "ds18b20-1.temperature"}, tasmotaPair},
	{Format{Field: "a.b"}, `{"x":{"a":{"b":21.4}}}`},
	{Format{Field: "tF"}, `{"tC":0,"tF":70.5}`},
	{Format{Field: "in"}, `[{"bn":"a:","n":"in","u":"Cel","v":21.4},{"n":"out","u":"Cel","v":3}]`},
	{Format{Match: "id=77"}, nexus},
	{Format{Match: "model = Nexus-TH, id = 77"}, nexus},
}

func TestReadings(t *testing.T) {
	for _, r := range readings {
		if got, err := r.format.Parse([]byte(r.payload)); err != nil || math.Abs(got-21.4) > 0.02 {
			t.Errorf("%+v reads %s as %v, %v", r.format, r.payload, got, err)
		}
	}
}

func TestFaults(t *testing.T) {
	for cause, payloads := range map[string][]string{
		"not a temperature": {
			"nan", "inf", "-Inf", "None", "unavailable", "null", "0x15", "2_1", "48 %", "21.4 22.5", "1e999", "\x1b[2J",
			`{"temperature":null}`, `{"temperature":true}`, `{"id":0,"tC":null,"tF":null}`,
		},
		"empty":          {"", " \r\n", `{"temperature":""}`},
		"outside":        {"-127", "999", "-60.1", "125.1", "-196.6 F", `{"temperature":-127}`},
		"no temperature": {`{}`, `[]`, `{"humidity":48}`, `{"attempts":3}`, `[{"n":"hum","u":"%RH","v":48}]`},
		"not valid JSON": {`{"temperature":21.4`, `{"temperature":nan}`, `{"temperature":21.4}{}`},
		"too many":       {strings.Repeat("1", MaxReadingBytes+1), strings.Repeat("[", 99) + strings.Repeat("]", 99)},
		"2 temperatures": {
			tasmotaPair, `{"tC":21.4,"tF":40}`, `{"temperature":21.4,"temperature":4}`, `{"temperature":[21.4,4]}`,
			`{"temperature":21.4,"outdoor_temperature":4}`, `{"temperature_1_C":21.4,"temperature_2_C":4}`,
			`{"temp1":21.4,"temp2":4}`, `{"a":{"Temperature":null},"b":{"Temperature":4}}`,
			`[{"n":"in","u":"Cel","v":21.4},{"n":"out","u":"Cel","v":3}]`,
		},
	} {
		for _, payload := range payloads {
			if got, err := (Format{}).Parse([]byte(payload)); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%.60q reads as %v, %v; want a fault with %q", payload, got, err, cause)
			}
		}
	}
}

func TestFieldMustNameOneValue(t *testing.T) {
	for _, name := range []string{"Temperature", "Humidity"} {
		_, err := Format{Field: name}.Parse([]byte(tasmotaPair))
		if err == nil || !strings.Contains(err.Error(), "DS18B20-2.Temperature") {
			t.Errorf("field %s: got %v, want a fault that lists the choices", name, err)
		}
	}
}

func TestOtherDevicesAreNotFaults(t *testing.T) {
	for _, payload := range []string{`{"id":78,"temperature_C":3}`, `{"model":"Door"}`, `{"id":`, "21.4"} {
		if _, err := (Format{Match: "id=77"}).Parse([]byte(payload)); !errors.Is(err, ErrOtherDevice) {
			t.Errorf("%s: got %v", payload, err)
		}
	}
}

func TestBadFormats(t *testing.T) {
	for _, f := range []Format{{Unit: "R"}, {Match: "77"}, {Match: "id=77,"}} {
		if f.Check() == nil {
			t.Errorf("%+v passes the check", f)
		}
	}
}

func FuzzReading(f *testing.F) {
	for _, r := range readings {
		f.Add([]byte(r.payload), r.format.Field, r.format.Match)
	}
	for _, r := range deviceReadings {
		f.Add([]byte(r.payload), r.format.Field, "")
	}
	f.Fuzz(func(t *testing.T, payload []byte, name, match string) {
		format := Format{Field: name, Match: match}
		celsius, parseErr := format.Parse(payload)
		reading, readErr := format.Read(name, payload)
		if !plausible(celsius) || !plausible(reading.Celsius) || reading.Before < 0 {
			t.Errorf("accepted %v and %+v", celsius, reading)
		}
		if fault := fmt.Sprint(parseErr, readErr); strings.ContainsFunc(fault, unicode.IsControl) {
			t.Errorf("the fault is not printable: %q", fault)
		}
	})
}
