package column

import (
	"errors"
	"io"
	"strings"
	"testing"
)

// replay returns each cell with its unit, as in "68F 70F". A ? marks one that may be Fahrenheit.
func replay(r io.Reader, name string, where ...Condition) (string, error) {
	cells, _, err := replayWithWarnings(r, name, where...)
	return cells, err
}

func replayWithWarnings(r io.Reader, name string, where ...Condition) (got string, warnings []string, err error) {
	var cells []string
	reader, err := Open(r, name, 0, where...)
	for err == nil {
		var c Cell
		if c, err = reader.Next(); c.Text == "" {
			continue
		}
		if c.MayBeFahrenheit {
			c.Text += "?"
		}
		if cells = append(cells, c.Text+string(c.Unit)); c.Warning != "" {
			warnings = append(warnings, c.Warning)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return strings.Join(cells, " "), warnings, err
}

const hobo = `"Plot Title: Temp, hall"
"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 123, SEN S/N: 123)","RH, % (LGR S/N: 123, SEN S/N: 123)","Stopped (LGR S/N: 123)"
1,01/02/26 08:00:00 AM,68.5,40.1,
2,01/02/26 08:10:00 AM,70,40.2,
3,01/02/26 08:11:00 AM,,,Logged
`

func TestLoggersColumnsAreFoundByTheirFirstWords(t *testing.T) {
	for _, c := range []struct{ file, name, want string }{
		{hobo, "temp", "68.5F 70F"},
		{hobo, "Temp, °F", "68.5F 70F"},
		{hobo, "RH", "40.1 40.2"},
		{"Temp, °F (LGR S/N: 1, SEN S/N: 1);RH, %\n68,5;40,1\n", "Temp", "68.5F"},
		{"#,Date-Time (PST),Ch: 1 - Temperature   (°F ),Ch: 2 - Light   (lux)\n1,a,68.5,3\n", "temperature", "68.5F"},
		{"Timestamp for sample frequency every 1 min min, Temperature_Fahrenheit,Relative_Humidity\na,68.5,40\n", "temperature", "68.5F"},
		{"Date,Temperature_Celsius(°C),Relative_Humidity(%),DPT(°C)\n\"Jan 2, 2026 08:00\",21.4,40,7\n", "relative humidity", "40"},
		{"Hall,Time,Fahrenheit(\xb0F),Dew Point(\xb0F),Serial Number\n1,a,68.5,40,0100\n2,b,70,41\n", "fahrenheit", "68.5F 70F"},
		{"Sensor,Temperature\nTemperature Unit,°F\nAlarm,80\n\nNo.,Time,Temperature°F\n1,a,68.5\n", "temperature", "68.5F"},
		{"Temp log, hall, north wall\ntime,Temp_F\na,68.5\n", "temp", "68.5F"},
		{"Temp log, hall, north wall\ntime,Temp\na,21\n", "temp", "21"},
		{"time,Temp (hall)\ns,°F\na,68.5\n", "temp", "68.5F"},
		{"time,Temp hall\ns,°F\na,68.5\n", "temp", "68.5F"},
		{"time,Temp_F,rh\n,-,%\na,68.5,40\n", "temp", "68.5F"},
		{"time,Temp_F\n", "temp", ""},
		{"Temp_F,Temp\n68.5,21\n", "temp", "21"},
		{"Probe E,Probe F\n20,21\n", "probe f", "21?"},
		{"Temperature Setpoint,Temperature Room,Temperature_Max\n25,21,30\n", "temperature", "21"},
		{"at,Temperature Setpoint hall\na,25\n", "temperature setpoint", "25"},
		{"time,Temp (°C)\na,20\ntime,Temp (°F)\nb,70\nrh,Temp (°C),time\n40,22,c\n", "temp", "20C 70F 22C"},
	} {
		if got, err := replay(strings.NewReader(c.file), c.name); err != nil || got != c.want {
			t.Errorf("%s in %q: got %q, %v; want %s", c.name, c.file, got, err, c.want)
		}
	}
}

func TestFirstWordsDoNotGuess(t *testing.T) {
	for _, c := range []struct{ file, name, want string }{
		{hobo, "Temp, °C", "no column"},
		{"at,CO2\na,1\n", "CO", "no column"},
		{"at,PM2.5\na,1\n", "PM2", "no column"},
		{"at,Temperature\na,1\n", "temp", "no column"},
		{"Temp log, hall\nserial,123\ntime,t1,t2\n1,2,3\n", "temp", "no column"},
		{"Temp log, hall, north\ntime,t1\n1,2\n", "temp", "no column"},
		{"Temp log,,\n,t1,t2\n1,2,3\n", "temp", "no column"},
		{"Temp_in,Temp_out,TempMax\n1,2,3\n", "temp", `column 1 ("Temp_in") or column 2 ("Temp_out"): give more`},
		{"at,Temperature Setpoint,rh\n1,21,40\n", "temperature", `no column "temperature": there are "at", "Temperature Setpoint"`},
		{"at,TempDewPoint,temp_target,Temp Alarm 1,temp_min\n1,2,3,4,5\n", "temp", "no column"},
		{"at,T_out,rh\n1,5,40\n", "T", "no column"},
	} {
		if got, err := replay(strings.NewReader(c.file), c.name); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s in %q: got %q, %v; want %s", c.name, c.file, got, err, c.want)
		}
	}
}
