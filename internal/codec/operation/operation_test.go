package operation

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestRequestThatMayMeanSomethingElseIsRefused(t *testing.T) {
	for payload, cause := range map[string]string{
		`{"filter":"#","older_than":5}`:  "older_than",
		`{"filter":"a"} {"filter":"#"}`:  "something follows",
		`kitchen`:                        "malformed",
		`{"name":{"base64":"?"}}`:        "base64",
		strings.Repeat(" ", 9000) + "{}": "limited to",
	} {
		if r, err := ParseRequest([]byte(payload)); err == nil || !strings.Contains(err.Error(), cause) || r != (Request{}) {
			t.Errorf("%.40q: got %+v and %v, want an error with %q", payload, r, err, cause)
		}
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{"name":{"base64":"/w=="},"discard":true}`))
	f.Add([]byte(`{"filter":"a/#"}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		r, err := ParseRequest(payload)
		if again, _ := json.Marshal(r); err == nil && len(again) <= maxRequest {
			if same, err := ParseRequest(again); err != nil || same != r {
				t.Errorf("%+v came back as %+v and %v", r, same, err)
			}
		}
	})
}
