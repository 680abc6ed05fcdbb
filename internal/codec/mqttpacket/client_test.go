package mqttpacket

import (
	"reflect"
	"testing"
	"time"
)

func splitServerPacket(t *testing.T, packet []byte) (Header, []byte) {
	t.Helper()
	h, err := V5.ParseServerHeader(packet)
	if err != nil || h.Size != len(packet) {
		t.Fatalf("% x has the header %+v: %v", packet, h, err)
	}
	return h, h.Body(packet)
}

func TestAServerReadsWhatAClientWrites(t *testing.T) {
	g := Greeting{
		Peer: Peer{Version: V5, MaxPacket: MaxPacket}, ClientID: "b", KeepAlive: 10 * time.Second, User: "u", Password: "p",
		SessionExpiry: time.Hour, ReceiveMaximum: 500, Will: &Will{Topic: "w", Payload: []byte("gone"), QoS: 1, Retain: true},
	}
	if got, err := ParseConnect(splitServerPacket(t, g.Append(nil))); err != nil || !reflect.DeepEqual(got, g) {
		t.Errorf("got %+v: %v", got, err)
	}
	f := Filter{Text: "a/#", QoS: 1, NoLocal: true, RetainAsPublished: true, RetainHandling: RetainedIfNew, ID: MaxLength}
	if id, got, err := ParseFilters(splitServerPacket(t, f.AppendSubscribe(nil, 7))); err != nil || id != 7 || got[0] != f {
		t.Errorf("got %d and %+v: %v", id, got, err)
	}
}

func TestAClientReadsWhatAServerWrites(t *testing.T) {
	for packet, want := range map[string]Terms{
		"\x20\x0a\x01\x00\x07\x21\x00\x14\x24\x01\x25\x00": {SessionPresent: true, ReceiveMaximum: 20, MaxPacket: MaxPacket, MaxQoS: 1, SubscriptionIDs: true},
		"\x20\x02\x00\x01": {Outcome: Outcome{Code: UnsupportedVersion}, ReceiveMaximum: 65535, MaxPacket: MaxPacket, MaxQoS: 2, Retain: true, SubscriptionIDs: true},
	} {
		if got, err := ParseConnack(splitServerPacket(t, []byte(packet))); err != nil || got != want {
			t.Errorf("% x: got %+v: %v", packet, got, err)
		}
	}
	peer := Peer{Version: V5, MaxPacket: MaxPacket}
	for _, packet := range [][]byte{peer.AppendRefusal(nil, Puback, 7, NotAuthorized, "no"), peer.AppendOutcomes(nil, Suback, 7, []Code{NotAuthorized}, "no")} {
		if id, got, err := ParseOutcome(splitServerPacket(t, packet)); err != nil || id != 7 || got != (Outcome{NotAuthorized, "no"}) {
			t.Errorf("% x: got %d and %+v: %v", packet, id, got, err)
		}
	}
	properties := PublishProperties{Forwarded: MessageProperties{ContentType: "c"}.Append(nil), Expiry: time.Minute, IDs: []uint32{1, MaxLength}}
	var m Message
	err := m.ParseDelivery(splitServerPacket(t, append(V5.AppendPublishHead(nil, Marks{ID: 7, QoS: 1}, "t", &properties, 1), 'x')))
	if err != nil || !reflect.DeepEqual(m.PublishProperties, properties) || string(m.Payload) != "x" {
		t.Errorf("got %+v: %v", m, err)
	}
}

func FuzzServerPackets(f *testing.F) {
	f.Add(V5.AppendWelcome(nil, Welcome{AssignedID: "a", ReceiveMaximum: 1}))
	f.Add(V5.AppendPublishHead(nil, Marks{ID: 1, QoS: 1}, "t", &PublishProperties{Forwarded: []byte{1, 1}, IDs: []uint32{1, 300}}, 0))
	f.Fuzz(func(t *testing.T, packet []byte) {
		h, err := V5.ParseServerHeader(packet)
		if err != nil || h.Size == 0 || h.Size > len(packet) {
			return
		}
		if terms, err := ParseConnack(h, h.Body(packet)); err == nil && terms.ReceiveMaximum == 0 {
			t.Error("a client could never publish")
		}
		if id, _, err := ParseOutcome(h, h.Body(packet)); err == nil && id == 0 {
			t.Error("an answer has no packet id")
		}
		if m := new(Message); m.ParseDelivery(h, h.Body(packet)) == nil && CheckMessageProperties(m.Forwarded) != nil {
			t.Error("bad properties would be passed on")
		}
	})
}
