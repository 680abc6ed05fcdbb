package column

import (
	"io"
	"strings"
	"testing"
)

const (
	fluxExport = `#group,false,false,true,false,false,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string
#default,mean,,,,,,
,result,table,_start,_time,_value,_field,_measurement
,,0,2026-01-01T00:00:00Z,2026-01-02T08:00:00Z,40,rh,air
,,1,2026-01-01T00:00:00Z,2026-01-02T08:00:00Z,21.4,temp,air
,,2,2026-01-02T00:00:00Z,2026-01-02T08:10:00Z,21.5,temp,air

#group,false,false,true,true,true,true,false,false
#datatype,string,long,string,string,string,dateTime:RFC3339,dateTime:RFC3339,double
#default,mean,,,,,,,
,result,table,_field,_measurement,room,_start,_time,_value
,,3,temp,°F,attic,2026-01-01T00:00:00Z,2026-01-02T08:00:00Z,68
`
	pivoted        = "#group,false,false,false,true,false,false\n,result,table,_time,host,temp,mode\n,,0,1,a,20,on\n,,0,2,a,21,off\n,,1,1,b,22,on\n"
	influxQLExport = "name,tags,time,value\nair,\"floor=1,room=big\\ hall\",1,20\nair,\"floor=1,room=attic\",1,22\n\nname,tags,time,rh,value\nsoil,,1,40,9\n"
	history        = "entity_id,state,last_changed\nsensor.hall,unknown,2026-01-02\nsensor.hall,20,2026-01-02\nsensor.attic_temp_f,68,2026-01-02\n"
)

// pipe hides that a reader can seek.
func pipe(file string) io.Reader { return io.MultiReader(strings.NewReader(file)) }

func TestOneSeriesIsChosen(t *testing.T) {
	for _, c := range []struct{ file, name, where, want, failure string }{
		{fluxExport, "_value", "", "", `line 6: choose one with --where, among "_field=rh" with "_measurement=air" with "room=", "_field=temp"`},
		{fluxExport, "_value", "_field=temp", "", `among "_measurement=air" with "room=", "_measurement=°F" with "room=attic"`},
		{fluxExport, "value", "field=temp room=", "21.4 21.5", ""},
		{fluxExport, "_value", "room=attic", "68F", ""},
		{fluxExport, "_value", "_field=rh result=mean", "40", ""},
		{fluxExport, "_value", "room=cellar", "", `no row with a value has "room=cellar": the series are "_field=rh"`},
		{"#default,min,,,\n,result,table,_time,_value\n,,0,1,20\n#default,max,,,\n,result,table,_time,_value\n,,0,1,22\n", "_value", "", "", `"result=min", "result=max"`},
		{"table,_field,_value,_time,channel\n0,t,20,1,1\n1,t,22,1,2\n", "_value", "", "", `"channel=1", "channel=2"`},
		{pivoted, "temp", "", "", `"host=a", "host=b"`},
		{pivoted, "temp", "host=a", "20 21", ""},
		{influxQLExport, "value", "name=air", "", `among "room=big hall", "room=attic"`},
		{influxQLExport, "value", "room=attic", "22", ""},
		{influxQLExport, "value", "name=soil", "9", ""},
		{"VALUE,TIME,TAGS,NAME\n20,1,room=a,air\n22,1,room=b,air\n", "value", "room=b", "22", ""},
		{"name,time,host,temp\nair,1,a,20\nair,1,b,22\n", "temp", "", "", `"host=a", "host=b"`},
		{history, "state", "", "", `"entity_id=sensor.hall", "entity_id=sensor.attic_temp_f"`},
		{history, "state", "entity_id=sensor.hall", "unknown 20", ""},
		{history, "state", "entity_id=*", "unknown 20 68F", ""},
		{history, "state", "", "", `--where 'COLUMN=*'`},
		{"name,time,value\ntemp,1,21\nrh,1,40\n", "value", "", "", `"name=temp", "name=rh"`},
		{"_time,_value,_field,site\n1,20,t,a\n1,22,t,b\n", "_value", "", "", `"site=a", "site=b"`},
		{"table,_time,_value,_field,site\n0,1,20,t,a\n1,2,22,t,b\n", "_value", "", "", `"site=a", "site=b"`},
		{"table,_time,_value,_field,depth\n0,1,20,t,0.5\n0,2,20,t,0.5\n1,1,22,t,1.5\n", "_value", "", "", `"depth=0.5", "depth=1.5"`},
		{"table,_time,_value,_field,rh\n0,1,20,t,40.5\n0,2,21,t,40.5\n0,3,22,t,41\n", "_value", "", "20 21 22", ""},
		{"at,room,temp\n1,Hall,20\n2,hall,21\n2,attic,9\n", "temp", "room=hall", "20 21", ""},
		{"at,metric,value,unit\n1,temp,68,F\n1,rh,40,%\n", "value", "metric=temp", "68F", ""},
		{"at,Device ID,temp\n1,7,20\n2,,21\n1,8,22\n", "temp", "deviceid=7", "20 21", ""},
		{"at,line,temp\n1,a,20\n1,b,22\n", "temp", "line=b", "22", ""},
		{clean, "temp", "room=a", "", `the columns are "time", "temp", "rh"`},
	} {
		var where []Condition
		for written := range strings.FieldsSeq(c.where) {
			condition, _ := ParseCondition(written)
			where = append(where, condition)
		}
		for _, r := range []io.Reader{strings.NewReader(c.file), pipe(c.file)} {
			got, err := replay(r, c.name, where...)
			if got != c.want || (err != nil) != (c.failure != "") || err != nil && !strings.Contains(err.Error(), c.failure) {
				t.Errorf("%.40q where %s: got %q, %v; want %s%s", c.file, c.where, got, err, c.want, c.failure)
			}
		}
	}
}

func TestOneSeriesIsReplayedInSilence(t *testing.T) {
	for name, files := range map[string][]string{
		"temp": {
			"id,name,type,status,temp\n1,a,x,ok,20\n2,b,y,low,21\n",
			"at,sensor,room,device,temp\n1,512,NA,40,20\n2,514,19.6,41,21\n",
			"name,time,temp\nmorning,08:00,20\nnoon,12:00,21\n",
			"at,device,temp\n1,a,20\n2,,21\n",
			"at,device,temp,rh\n1,a,20,\n1,b,,40\n2,a,21,\n",
			"Sensor Name,time,temp\nHall,1,20\nhall,2,21\n",
			"station_id,time,temp\n44,1,20\n44.0,2,21\n",
		},
		"value": {
			"Measurement,Value\n1,20\n2,21\n",
			"Item,Value\nfirst,20\nsecond,21\n",
			"key,value\n1,20\n2,21\n",
			"date,_value\n2026-01-01,20\n2026-01-02,21\n",
			"Unnamed: 0,result,table,_time,_value,_field\n0,_result,0,1,20,t\n1,_result,0,2,21,t\n",
			"table,_time,_value,_field,hour,lap\n0,1,20,t,1,7\n0,2,21,t,2,8\n",
			"table,_time,_value,_field,when\n0,1,20,t,2026-01-01\n1,2,21,t,2026-01-02\n",
		},
	} {
		for _, file := range files {
			if got, warnings, err := replayWithWarnings(strings.NewReader(file), name); err != nil || got != "20 21" || warnings != nil {
				t.Errorf("%q: got %q, %q, %v", file, got, warnings, err)
			}
		}
	}
}

func TestWhatSeemsToBeSeveralSeriesIsReplayedWithOneWarning(t *testing.T) {
	for _, c := range []struct{ file, name, want string }{
		{"time,type,value\n1,auto,20\n2,manual,21\n3,auto,22\n", "value", `"type=auto", "type=manual"`},
		{"time,device,temp\n1,ON,20\n2,OFF,21\n3,ON,22\n", "temp", `"device=ON", "device=OFF"`},
		{"time,sensor,temp\n1,ok,20\n2,ok,21\n3,lowbat,22\n", "temp", `"sensor=ok", "sensor=lowbat"`},
		{"time,location,temp\n1,a,20\n2,b,21\n3,c,22\n", "temp", `"location=a", "location=b", "location=c"`},
		{"time,room,temp\n1,101,20\n2,102,21\n3,103,22\n", "temp", `"room=101", "room=102", "room=103"`},
		{"time,model,id,channel,temp\n1,Nexus,77,1,20\n2,Nexus,12,1,21\n3,Nexus,77,1,22\n", "temp", `"id=77", "id=12"`},
		{"Series;Time;Value\na;1;20\nb;1;21\nb;2;22\n", "value", `"Series=a", "Series=b"`},
		{"at,room,temp\n1,a,20\n" + strings.Repeat("2,a,\n", sampleLines) + "3,b,21\n4,c,22\n", "temp", `"room=a", "room=b"`},
	} {
		for _, r := range []io.Reader{strings.NewReader(c.file), pipe(c.file)} {
			got, warnings, err := replayWithWarnings(r, c.name)
			if err != nil || got != "20 21 22" || len(warnings) != 1 || !strings.Contains(warnings[0], "--where, among "+c.want+";") {
				t.Errorf("%.60q: got %q, %q, %v", c.file, got, warnings, err)
			}
		}
	}
}

func TestALateSeriesIsNeverRead(t *testing.T) {
	const rows = 5 * sampleLines
	file := "entity_id,state\n" + strings.Repeat("a,20\n", rows) + "b,40\n"
	for r, before := range map[io.Reader]int{strings.NewReader(file): 0, pipe(file): rows} {
		got, err := replay(r, "state")
		if got != strings.TrimSpace(strings.Repeat("20 ", before)) || err == nil || !strings.Contains(err.Error(), "from line 502") {
			t.Errorf("got %d bytes, %v; want %d rows", len(got), err, before)
		}
	}
}
