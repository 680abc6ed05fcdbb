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
		{"Series;Time;Value\na;1;20\nb;1;22\n", "value", "", "", `"Series=a", "Series=b"`},
		{"at,metric,value,unit\n1,temp,68,F\n1,rh,40,%\n", "value", "metric=temp", "68F", ""},
		{"at,sensor,temp\n1,28-0a,20\n1,28-0b,22\n", "temp", "", "", `"sensor=28-0a", "sensor=28-0b"`},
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

func TestAWideFileIsOneSeries(t *testing.T) {
	for _, file := range []string{
		"id,name,type,status,location,temp\n1,a,x,ok,here,20\n2,b,y,low,there,21\n",
		"at,sensor,room,device,temp\n1,512,NA,40,20\n2,514,19.6,41,21\n",
		"name,time,temp\nmorning,08:00,20\nnoon,12:00,21\n",
		"at,device,temp\n1,a,20\n2,,21\n",
		"at,device,temp,rh\n1,a,20,\n1,b,,40\n2,a,21,\n",
	} {
		if got, err := replay(strings.NewReader(file), "temp"); err != nil || got != "20 21" {
			t.Errorf("%q: got %q, %v", file, got, err)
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
