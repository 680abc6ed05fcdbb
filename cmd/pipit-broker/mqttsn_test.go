package main

import (
	"cmp"
	"maps"
	"strings"
	"testing"
)

func TestPredefinedTopicsAreRead(t *testing.T) {
	s := settings{predefined: []string{"1=temperature/room1", "65534 = a=b,c"}}
	want := map[uint16]string{1: "temperature/room1", 65534: "a=b,c"}
	if err := s.readMQTTSN(); err != nil || !maps.Equal(s.MQTTSNOptions.Predefined, want) {
		t.Errorf("got %v, %v", s.MQTTSNOptions.Predefined, err)
	}
	for entries, want := range map[string]string{
		"1": "want an id", "a=b": "want an id", "65536=a": "want an id", "0=a": "reserved", "1=": "empty", "1=a 1=b": "given twice",
	} {
		s.predefined = strings.Fields(entries)
		if err := cmp.Or(s.readMQTTSN(), s.Check()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", entries, err, want)
		}
	}
}
