package actuator

import "testing"

var feedback = map[string]string{
	"ON": "1", " on\n": "1", "1": "1", "true": "1", `{"POWER":"ON"}`: "1", `{"id":0,"output":true}`: "1",
	`{"power":12.5,"state":"ON"}`: "1", "OFF": "0", `{"state":"OFF","child_lock":"ON"}`: "0", `{"output":false}`: "0",
	"": "", "null": "", "overpower": "", `{"linkquality":1}`: "", `{"power":0}`: "", `{"state":null}`: "",
}

func TestFeedback(t *testing.T) {
	for report, want := range feedback {
		if got := (&relay{on: "1", off: "0"}).parseReport([]byte(report)); got != want {
			t.Errorf("%q: got %q; want %q", report, got, want)
		}
	}
}

func FuzzFeedback(f *testing.F) {
	for report := range feedback {
		f.Add([]byte(report))
	}
	f.Fuzz(func(t *testing.T, report []byte) {
		if got := (&relay{on: "Go", off: "Stop"}).parseReport(report); got != "" && got != "Go" && got != "Stop" {
			t.Errorf("%q became %q", report, got)
		}
	})
}
