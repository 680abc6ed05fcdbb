package mqttpacket

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pipit-iot/pipit/internal/topic"
)

func TestLengthsAtTheEdgesOfTheStandardsTable(t *testing.T) {
	for length, encoded := range map[int]string{
		0: "\x00", 127: "\x7f", 128: "\x80\x01", 16_383: "\xff\x7f", 16_384: "\x80\x80\x01",
		2_097_151: "\xff\xff\x7f", 2_097_152: "\x80\x80\x80\x01", MaxLength: "\xff\xff\xff\x7f",
	} {
		data := appendHeader(nil, Publish, 0, length)
		if h, err := ParseHeader(data); err != nil || string(data[1:]) != encoded || h.Size != len(data)+length {
			t.Errorf("%d: encoded as %q, read as %+v, %v", length, data, h, err)
		}
		for cut := range len(data) {
			if h, err := ParseHeader(data[:cut]); h.Size != 0 || err != nil {
				t.Errorf("%d cut at %d: got %+v, %v", length, cut, h, err)
			}
		}
	}
}

const fullConnect = "\x00\x04MQTT\x04\xf6\x00\x0a\x00\x02id\x00\x03a/b\x00\x02\xff\x00\x00\x03ann\x00\x01\xfe"

func TestConnectKeepsNothingOfItsPacket(t *testing.T) {
	body := []byte(fullConnect)
	g, err := ParseConnect(body)
	if err != nil {
		t.Fatal(err)
	}
	clear(body)
	w := g.Will
	if want := (Greeting{ClientID: "id", Clean: true, KeepAlive: 10, Will: w, User: "ann", Password: "\xfe"}); g != want ||
		w.Topic != "a/b" || string(w.Payload) != "\xff\x00" || w.QoS != 2 || !w.Retain {
		t.Errorf("got %+v with the will %+v", g, w)
	}
}

func TestConnectCutShortAnywhereIsAViolation(t *testing.T) {
	for cut := range len(fullConnect) {
		if g, err := ParseConnect([]byte(fullConnect[:cut])); err == nil {
			t.Errorf("cut at %d: got %+v", cut, g)
		}
	}
}

func FuzzPacket(f *testing.F) {
	f.Add(append(appendHeader(nil, Connect, 0, len(fullConnect)), fullConnect...))
	f.Add([]byte("\x3d\x07\x00\x01t\x00\x01hi"))
	f.Add([]byte("\x82\x0c\x00\x01\x00\x01#\x02\x00\x03a/+\x00"))
	f.Add([]byte("\xa2\x05\x00\x01\x00\x01t"))
	f.Add([]byte("\x62\x02\x00\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		h, err := ParseHeader(data)
		if err != nil || h.Size == 0 || h.Size > len(data) {
			return
		}
		if again := encodeAgain(t, h, h.Body(data)); again != nil {
			if other, err := ParseHeader(again); err != nil || again[0] != data[0] || !bytes.Equal(other.Body(again), h.Body(data)) {
				t.Fatalf("it is encoded again as %q, %v", again, err)
			}
		}
	})
}

// encodeAgain returns nil for an invalid packet, and for one that only clients
// encode, which it checks itself.
func encodeAgain(t *testing.T, h Header, body []byte) []byte {
	switch h.Type {
	case Publish:
		if marks, name, payload, err := ParsePublish(h, body); err == nil {
			return append(AppendPublishHead(nil, marks, string(name), len(payload)), payload...)
		}
	case Puback, Pubrec, Pubrel, Pubcomp:
		if id, err := ParseAck(h, body); err == nil {
			return AppendAck(nil, h.Type, id)
		}
	case Connect:
		if g, err := ParseConnect(body); err == nil && g.Will != nil && (g.Will.QoS > 2 || topic.CheckName(g.Will.Topic) != nil) {
			t.Fatalf("accepted the will %+v", g.Will)
		}
	case Subscribe, Unsubscribe:
		invalid := func(f Filter) bool { return f.QoS > 2 || topic.CheckFilter(f.Text) != nil }
		if id, filters, err := ParseFilters(h, body); err == nil && (id == 0 || len(filters) == 0 || slices.ContainsFunc(filters, invalid)) {
			t.Fatalf("accepted %d, %+v", id, filters)
		}
	}
	return nil
}
