package route

import (
	"bytes"
	"reflect"
	"testing"
	"time"
)

// Brokers of different releases read each other's state, so these bytes must stay.
func TestTheSharedFormatStays(t *testing.T) {
	record := Record{
		User: "u", Backlog: 3, Through: 4, Left: time.UnixMilli(1), Patience: 2 * time.Millisecond,
		position: place{5, 6}, acked: 7, offered: unknown, lost: 8, lastAside: 9, stream: 10, accepted: 11,
		once: map[uint16]bool{12: true}, received: map[uint64]bool{13: true},
	}
	record.Parts.Filters = true
	spans := []span{{"a", 1, 2, unknown}, {"b", 0, 3, 4}}
	aside := entry{qos: 1, retained: true, message: &message{
		topic: &Topic{Name: "t"}, data: []byte("p"), made: 4, qos: 2, stored: &stored{key: 1, seq: 2, aside: 3},
	}}
	for _, c := range [][2][]byte{
		{record.Append(nil), {1, 'u', 1, 2, 10, 11, 3, 1, 0, 4, 5, 6, 7, 0, 8, 9, 1, 12, 1, 13}},
		{appendSpans(nil, spans), {2, 1, 'a', 1, 2, 0, 1, 'b', 0, 3, 5}},
		{appendAside(nil, aside, 2), {1, 2, 3, 5, 6, 2, 1, 't', 1, 'p'}},
	} {
		if !bytes.Equal(c[0], c[1]) {
			t.Errorf("wrote %v, want %v", c[0], c[1])
		}
	}
	if back, err := ParseRecord(record.Append(nil)); err != nil || !reflect.DeepEqual(back, record) {
		t.Errorf("read %+v, %v", back, err)
	}
}

func FuzzSharedState(f *testing.F) {
	f.Add([]byte{1, 'u', 1, 2, 10, 11, 3, 1, 0, 4, 5, 6, 7, 0, 8, 9, 1, 12, 1, 13})
	f.Add([]byte{2, 1, 'a', 1, 2, 0, 1, 'b', 0, 3, 5})
	f.Add([]byte{1, 2, 3, 5, 6, 2, 1, 't', 1, 'p'})
	f.Fuzz(func(t *testing.T, value []byte) {
		if record, err := ParseRecord(value); err == nil {
			if back, err := ParseRecord(record.Append(nil)); err != nil || back.User != record.User || back.position != record.position {
				t.Errorf("%+v comes back as %+v, %v", record, back, err)
			}
		}
		if spans, err := parseSpans(value, true); err == nil {
			if back, err := parseSpans(appendSpans(nil, spans), true); err != nil || !reflect.DeepEqual(back, spans) {
				t.Errorf("%+v comes back as %+v, %v", spans, back, err)
			}
		}
		if a, err := parseAside(value); err == nil && len(a.topic)+len(a.payload) >= len(value) {
			t.Errorf("%d bytes gave %+v", len(value), a)
		}
	})
}
