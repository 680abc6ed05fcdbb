package mqttpacket

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

func TestLengthsAtTheEdgesOfTheStandardsTable(t *testing.T) {
	for length, encoded := range map[int]string{
		0: "\x00", 127: "\x7f", 128: "\x80\x01", 16_383: "\xff\x7f", 16_384: "\x80\x80\x01",
		2_097_151: "\xff\xff\x7f", 2_097_152: "\x80\x80\x80\x01", MaxLength: "\xff\xff\xff\x7f",
	} {
		data := appendHeader(nil, Publish, 0, length)
		if h, err := V311.ParseHeader(data); err != nil || string(data[1:]) != encoded || h.Size != len(data)+length {
			t.Errorf("%d: encoded as %q, read as %+v, %v", length, data, h, err)
		}
		for cut := range len(data) {
			if h, err := V311.ParseHeader(data[:cut]); h.Size != 0 || err != nil {
				t.Errorf("%d cut at %d: got %+v, %v", length, cut, h, err)
			}
		}
	}
}

const (
	fullConnect  = "\x00\x04MQTT\x04\xf6\x00\x0a\x00\x02id\x00\x03a/b\x00\x02\xff\x00\x00\x03ann\x00\x01\xfe"
	fullConnect5 = "\x00\x04MQTT\x05\xf6\x00\x0a" +
		"\x1d\x11\x00\x00\x00\x3c\x21\x00\x14\x27\x00\x00\x01\x00\x22\x00\x05\x19\x01\x17\x00\x26\x00\x00\x00\x00\x15\x00\x01m" +
		"\x00\x02id\x10\x01\x01\x18\x00\x00\x00\x03\x03\x00\x01c\x02\x00\x00\x00\x04" +
		"\x00\x03a/b\x00\x02\xff\x00\x00\x03ann\x00\x01\xfe"
)

var connectHeader = Header{Type: Connect}

func TestConnectKeepsNothingOfItsPacket(t *testing.T) {
	old := Greeting{
		Peer: Peer{V311, false, MaxPacket}, ClientID: "id", Clean: true, KeepAlive: 10 * time.Second, User: "ann", Password: "\xfe",
		Will: &Will{Topic: "a/b", Payload: []byte{0xff, 0}, QoS: 2, Retain: true}, ReceiveMaximum: 65535,
	}
	five := old
	five.Peer, five.SessionExpiry, five.ReceiveMaximum, five.AliasMaximum, five.AuthMethod = Peer{V5, true, 256}, time.Minute, 20, 5, new("m")
	five.Will = &Will{"a/b", []byte{0xff, 0}, 2, true, []byte("\x01\x01\x03\x00\x01c"), 4 * time.Second, 3 * time.Second}
	for packet, want := range map[string]Greeting{fullConnect: old, fullConnect5: five} {
		body := []byte(packet)
		g, err := ParseConnect(connectHeader, body)
		if clear(body); err != nil || !reflect.DeepEqual(g, want) {
			t.Errorf("got %+v with the will %+v, %v", g, g.Will, err)
		}
	}
}

func TestConnectCutShortAnywhereIsAViolation(t *testing.T) {
	for _, packet := range []string{fullConnect, fullConnect5} {
		for cut := range len(packet) {
			if g, err := ParseConnect(connectHeader, []byte(packet[:cut])); err == nil {
				t.Errorf("cut at %d: got %+v", cut, g)
			}
		}
	}
}

func TestPublishCanBeReadAgain(t *testing.T) {
	packet := []byte("\x30\x15\x00\x01t\x0e\x01\x01\x02\x00\x00\x00\x09\x03\x00\x01c\x23\x00\x07abc")
	want := Message{Marks{}, PublishProperties{[]byte("\x01\x01\x03\x00\x01c"), 9 * time.Second, 7, nil}, []byte("t"), []byte("abc")}
	h, _ := V5.ParseHeader(packet)
	for range 2 {
		var m Message
		if err := m.Parse(h, h.Body(packet)); err != nil || !reflect.DeepEqual(m, want) {
			t.Fatalf("got %+v, %v", m, err)
		}
	}
}

func TestViolationCitesTheClientsOwnStandard(t *testing.T) {
	for v, want := range map[Version]string{V311: "[MQTT-2.2.2-2]", V5: "[MQTT5-2.1.3-1]"} {
		if _, err := v.ParseHeader([]byte("\xc1\x00")); err == nil || !strings.HasSuffix(err.Error(), "0000 "+want) {
			t.Errorf("level %d: got %v", v, err)
		}
	}
}

func TestReasonStringIsPrintableAndBounded(t *testing.T) {
	got := Peer{V5, true, MaxPacket}.AppendDisconnect(nil, ServerBusy, "a\n\x00\xff"+strings.Repeat("b", 70_000))
	if want := "\x89\xf9\x03\x1f\x01\xf6a  \ufffd" + strings.Repeat("b", longestReason-4); string(got[3:]) != want {
		t.Errorf("got %q", got)
	}
}

func TestClientsPacketsAndTheirAnswers(t *testing.T) {
	for _, v := range []Version{V311, V5} {
		parse := func(packet []byte) (Header, []byte) {
			h, _ := v.ParseServerHeader(packet)
			return h, h.Body(packet)
		}
		if g, err := ParseConnect(parse(v.AppendConnect(nil, "id"))); err != nil || g.Version != v || g.ClientID != "id" {
			t.Errorf("level %d: got %+v, %v", v, g, err)
		}
		if _, filters, err := ParseFilters(parse(v.AppendSubscribe(nil, 1, 1, "a"))); err != nil || !slices.Equal(filters, []Filter{{Text: "a", QoS: 1}}) {
			t.Errorf("level %d: got %+v, %v", v, filters, err)
		}
		p := Peer{Version: v, MaxPacket: MaxPacket}
		for packet, granted := range map[string]bool{
			string(v.AppendWelcome(nil, Welcome{AssignedID: "id"})):                  true,
			string(p.AppendRejection(nil, NotAuthorized, "no")):                      false,
			string(p.AppendOutcomes(nil, Suback, 1, []Code{1, 1}, "yes")):            true,
			string(p.AppendOutcomes(nil, Suback, 1, []Code{1, NotAuthorized}, "no")): false,
			string(AppendAck(nil, Puback, 1)):                                        true,
			string(p.AppendRefusal(nil, Puback, 1, QuotaExceeded, "no")):             false,
		} {
			h, body := parse([]byte(packet))
			if err := CheckGranted(h, body, 1); (err == nil) != granted {
				t.Errorf("level %d, %q: got %v", v, packet, err)
			}
		}
	}
}

func FuzzPacket(f *testing.F) {
	f.Add(appendPacket(nil, Connect, 0, []byte(fullConnect)))
	f.Add(appendPacket(nil, Connect, 0, []byte(fullConnect5)))
	f.Add([]byte("\x3d\x07\x00\x01t\x00\x01hi"))
	f.Add([]byte("\x30\x15\x00\x01t\x0e\x01\x01\x02\x00\x00\x00\x09\x03\x00\x01c\x23\x00\x07abc"))
	f.Add([]byte("\x82\x0c\x00\x01\x00\x01#\x02\x00\x03a/+\x00"))
	f.Add([]byte("\x82\x0a\x00\x01\x03\x0b\x80\x01\x00\x01#\x2e"))
	f.Add([]byte("\xa2\x05\x00\x01\x00\x01t"))
	f.Add([]byte("\x62\x02\x00\x01"))
	f.Add([]byte("\x50\x08\x00\x01\x80\x04\x1f\x00\x01r"))
	f.Add([]byte("\xe0\x07\x04\x05\x11\x00\x00\x00\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, v := range []Version{V31, V311, V5} {
			h, err := v.ParseHeader(data)
			if err == nil && h.Size > 0 && h.Size <= len(data) {
				err = checkPacket(t, h, slices.Clone(h.Body(data)))
			}
			if violation, ok := errors.AsType[*Violation](err); err != nil && (!ok || !violation.Code.Failed()) {
				t.Fatalf("the error %q has no code", err)
			}
		}
	})
}

// checkPacket returns the parser's error, and fails the test if it accepted what is not valid.
func checkPacket(t *testing.T, h Header, body []byte) error {
	switch h.Type {
	case Publish:
		return checkPublish(t, h, body)
	case Connect:
		g, err := ParseConnect(h, body)
		if w := g.Will; err == nil && w != nil && (w.QoS > 2 || topic.CheckName(w.Topic) != nil || CheckMessageProperties(w.Properties) != nil) {
			t.Fatalf("accepted the will %+v", w)
		}
		return err
	case Subscribe, Unsubscribe:
		invalid := func(f Filter) bool {
			return f.QoS > 2 || f.RetainHandling > RetainedNever || topic.CheckFilter(f.Text) != nil
		}
		id, filters, err := ParseFilters(h, body)
		if err == nil && (id == 0 || len(filters) == 0 || slices.ContainsFunc(filters, invalid)) {
			t.Fatalf("accepted %d, %+v", id, filters)
		}
		return err
	case Disconnect:
		_, err := ParseDisconnect(h, body)
		return err
	}
	id, _, err := ParseAck(h, body)
	if err == nil && id == 0 {
		t.Fatal("accepted the packet id 0")
	}
	return err
}

func checkPublish(t *testing.T, h Header, body []byte) error {
	var m, again Message
	if err := m.Parse(h, body); err != nil {
		return err
	}
	packet := append(h.version.AppendPublishHead(nil, m.Marks, string(m.Topic), &m.PublishProperties, len(m.Payload)), m.Payload...)
	h, err := h.version.ParseHeader(packet)
	if err != nil || h.Size != len(packet) {
		t.Fatalf("it is encoded again as %q, %v", packet, err)
	}
	if err := errors.Join(again.Parse(h, h.Body(packet)), CheckMessageProperties(m.Forwarded)); err != nil || !reflect.DeepEqual(m, again) {
		t.Fatalf("%+v comes back as %+v, %v", m, again, err)
	}
	return nil
}
