package column

import (
	"strings"
	"testing"
)

func TestAUnitInAName(t *testing.T) {
	for want, names := range map[string]string{
		"68F": "Temperature_Fahrenheit|temperaturefahrenheit|Fahrenheit|OutsideFahrenheit|temp_fahrenheit_avg|TempF|tempf|TEMPF|tempinf|" +
			"temp_f_avg|temperature_F|Temp F|tF|T_F|t.f|Temp degF|deg_F|Degrees F|Temperature°F|Temp ℉|Temp ºF|Temp/F|Temp [F] north|" +
			"Temp, ?F (S/N: 1)|Temp (Â°F)|Temp (*F)|K-Type, °F (LBL: C)|Temp in F|Attic (F)|Zone (C) Temperature (°F)|Attic (Fahrenheit) avg",
		"21C": "Temperature_Celsius(°C)|temp_c|Temp, °C (LBL: F)|Kelvin's room (°C)|Probe F °C|Zone (F) Temperature (°C)|" +
			"Room (F) temp °C|Thermocouple (K) (°C)|Temperature [K] (C)|Temp °C (F)|Temp F °C",
		"294K":    "T_K|temp_kelvin|TempK|Kelvin|Temp (K) probe",
		"21K":     "Temp (K)",
		"21000mC": "temp_mC|temp (mC)|cpu_millicelsius",
		"21?": "Room F|Block F|TA_F|Tair_f|temp2F|temp1f|Temp 2F|Temp 1/F|A4:C1:38:0b:cF|kitchen-F|OutsideF|attic_F (avg)|F|" +
			"Zone (F) Temperature|Temp (Room 1) F|Fahrenheit Hall|Flat F",
		"21": "Temp|temp_floor|temp_f1|Temperature Kitchen|roof|REF|Temp (Type K)|Type K|T1|Temp (LBL: F)|degree of frost|" +
			"Thermocouple K|TC-K|Room K|T_k|Temp K|Temp (K) probe|Kelvin Hall|Kelvingrove temp|Lord Kelvin",
		"294": "Room K|Kelvin Hall|Kelvingrove temp",
	} {
		for name := range strings.SplitSeq(names, "|") {
			file := "at;" + name + "\na;" + strings.TrimRight(want, "mCFK?") + "\n"
			if got, err := replay(strings.NewReader(file), name); err != nil || got != want {
				t.Errorf("%s: got %q, %v; want %s", name, got, err, want)
			}
		}
	}
}

func TestAUnitBesideTheColumn(t *testing.T) {
	for _, c := range []struct{ file, name, want string }{
		{"time,temp_e,temp_f\n1,20,21\n", "temp_f", "21?"},
		{"time,temp_c,temp_f\n1,20,68\n", "temp_f", "68F"},
		{"time,temp_k\n1,NaN\n2,294\n3,0\n", "temp_k", "NaNK 294K 0K"},
		{"time,name,value\n1,Sensor F,21\n", "value", "21?"},
		{"time,topic,payload\n1,home/flat/k,21\n", "payload", "21"},
		{"entity_id,state\nsensor.temperature_room_f,21\n", "state", "21?"},
		{"time,temperature,unit\n1,68,F\n2,69.8,\n3,21,°C\n", "temperature", "68F 69.8F 21C"},
		{"id,room,temperature,Units\n1,101,294,K\n", "temperature", "294K"},
		{"time,value,battery,unit\n1,68,90,°F\n", "value", "68F"},
		{"name,tags,time,value\nair,unit=F,1,68\n", "value", "68F"},
		{"time,temperature,dew,unit\n1,68,50,F\n", "temperature", "68?"},
		{"time,unit,temperature\n1,F,21\n1,A,22\n", "temperature", "21? 22"},
		{"time,Temp (°C),unit\n1,21,F\n", "temp", "21C"},
	} {
		if got, err := replay(strings.NewReader(c.file), c.name); err != nil || got != c.want {
			t.Errorf("%s in %q: got %q, %v; want %s", c.name, c.file, got, err, c.want)
		}
	}
}
