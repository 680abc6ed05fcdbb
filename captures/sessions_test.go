package captures_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/internal/testkit/tshark"
	"github.com/pipit-iot/pipit/wire"
)

// step is a datagram, its Info column, and further fields as name=value.
type step struct {
	datagram
	info, fields string
}

func from(port uint16, d datagram) datagram { return datagram{port, d.to, d.payload} }
func to(port uint16, d datagram) datagram   { return datagram{d.from, port, d.payload} }

func of(session uint32, p wire.Packet) wire.Packet {
	p.Session = session
	return p
}

func conversation() []step {
	const moved, second = clientPort + 1, clientPort + 2
	publish := func(sequence uint64, body string) wire.Record { return record(wire.RecordPublish, 1, sequence, body) }
	ack := func(number uint32, a wire.Ack) wire.Packet { return packet(wire.TypeAck, number, a.Append(nil)) }
	denied := wire.Status{Reason: wire.ReasonDenied, Text: "no"}
	earlyCopy := wire.NumberRecord(wire.RecordLate, 8)
	earlyCopy.Flags = wire.FlagCopy
	return []step{
		{up(wire.Packet{Type: wire.TypeHello, Number: 1, Body: options(wire.Options{Name: "s\x1b1"})}), `HELLO 1 s\x1b1`, ""},
		{down(packet(wire.TypeWelcome, 1, options(wire.Options{Token: []byte{1}}))), "WELCOME 1", "answers=1 rtt=0.01"},
		{down(data(1, record(wire.RecordTopic, 1, 0, "t/1"))), "DATA 1 TOPIC #1 t/1", "topic=t/1"},
		{up(data(1, publish(0, "21.4"))), `DATA 1 PUBLISH t/1 "21.4"`, `topic=t/1 text=21.4 acked_in=6 client=s\x1b1`},
		{up(attempt(1, data(1, publish(0, "21.4")))), `DATA 1 PUBLISH t/1 "21.4" [resend 1]`, "resend first_sent=4"},
		{down(packet(wire.TypeAck, 1, nil)), "ACK 1", "answers=4 rtt=0.02"},
		{down(attempt(1, packet(wire.TypeAck, 1, nil))), "ACK 1 [attempt 1]", "answers=5 rtt=0.02"},
		{up(data(2, publish(2, "ab"))), "DATA 2 PUBLISH t/1 fragment, 2 to come", "reassembled_in=15"},
		{up(data(4, publish(0, "e"), publish(0, "\xff\r\u202e°"))), `DATA 4 PUBLISH t/1 last fragment; PUBLISH t/1 "\xff\x0d\xe2\x80\xae°"`, "reassembled_in=15"},
		{down(ack(2, wire.Ack{Credit: 4, Echo: 3, Held: []byte{2}})), "ACK 2", "answers=9 holds=4"},
		{up(data(2, publish(2, "ab"))), "DATA 2 PUBLISH t/1 fragment, 2 to come [duplicate]", "duplicate"},
		{from(moved, up(packet(wire.TypeHello, 2, options(wire.Options{Cookie: []byte{1}, Token: []byte{1}})))), "HELLO 2 with cookie and token", ""},
		{to(moved, down(packet(wire.TypeWelcome, 2, nil))), "WELCOME 2 [moved]", "moved answers=12"},
		{to(moved, down(ack(2, wire.Ack{}))), "ACK 2 [busy]", "busy answers="},
		{from(moved, up(attempt(1, data(3, publish(1, "cd"))))), `DATA 3 PUBLISH t/1 fragment, 1 to come; reassembled "abcde" [resend 1]`, "payload=6162636465 fragment_in=8,15,9 partial="},
		{from(moved, up(packet(wire.TypePing, 2, nil))), "PING 2", ""},
		{to(moved, down(ack(2, wire.Ack{Credit: 1}))), "ACK 2", "answers=16 rtt=0.01"},
		{to(moved, down(data(2, record(wire.RecordReply, 0, 0, string(denied.Append(nil))), wire.NumberRecord(wire.RecordLost, 3)))), `DATA 2 REPLY denied "no"; LOST 3`, "refusal loss"},
		// A session whose start was missed, as its numbers wrap and the capture drops a packet.
		{from(second, up(of(2, data(math.MaxUint32, publish(1, "x"))))), "DATA 4294967295 PUBLISH t/1 fragment, 1 to come", ""},
		{from(second, up(of(2, data(0, publish(0, "y"))))), `DATA 0 PUBLISH t/1 last fragment; reassembled "xy"`, "partial"},
		{to(second, down(of(2, packet(wire.TypeAck, 1, nil)))), "ACK 1", "answers="},
		{from(second, up(of(2, data(2, publish(0, ""), publish(0, "a"), publish(0, "b"), publish(1, "c"))))), `DATA 2 PUBLISH t/1 ""; PUBLISH t/1 "a"; PUBLISH t/1 "b"; 1 more`, ""},
		{from(second, up(of(2, data(3, publish(0, "d"))))), `DATA 3 PUBLISH t/1 last fragment; reassembled "cd"`, "partial="},
		// After a restart, the id may mean another name.
		{to(second, down(of(2, packet(wire.TypeReset, 3, nil)))), "RESET 3", "reset"},
		{from(second, up(of(3, data(5, publish(0, "z"))))), `DATA 5 PUBLISH #1 "z"`, "topic="},
		{from(second, up(of(3, attempt(2, data(5, earlyCopy, publish(0, "z")))))), `DATA 5 LATE 8; PUBLISH #1 "z" [early copy 2]`, "early copy resend="},
		{to(second, down(of(3, packet(wire.TypeClose, 1, wire.Close{Reason: wire.ReasonTooSlow}.Append(nil))))), "CLOSE 1 too slow", "refusal"},
	}
}

func conversationDatagrams() (all []datagram) {
	for _, s := range conversation() {
		all = append(all, s.datagram)
	}
	return all
}

func TestSessionsAreFollowed(t *testing.T) {
	t.Parallel()
	steps, fields := conversation(), []string{tshark.Info}
	for _, s := range steps {
		for field := range strings.FieldsSeq(s.fields) {
			name, _, _ := strings.Cut(field, "=")
			fields = append(fields, "pipit."+name)
		}
	}
	slices.Sort(fields)
	frames := dissect(t, write(t, conversationDatagrams()), slices.Compact(fields), "-2")
	for i, s := range steps {
		if got := frames[i].Get(tshark.Info); got != s.info {
			t.Errorf("frame %d is %q, want %q", i+1, got, s.info)
		}
		for field := range strings.FieldsSeq(s.fields) {
			name, want, valued := strings.Cut(field, "=")
			if got := frames[i]["pipit."+name]; valued && strings.Join(got, ",") != want || (got == nil) != (valued && want == "") {
				t.Errorf("frame %d has %s=%q, want %s", i+1, name, got, field)
			}
		}
	}
}

func TestOtherPorts(t *testing.T) {
	t.Parallel()
	const port = 61000
	var all []datagram
	for _, d := range conversationDatagrams() {
		if d.from == brokerPort {
			all = append(all, from(port, d))
		} else {
			all = append(all, to(port, d))
		}
	}
	ours := len(all)
	random := rand.NewChaCha8([32]byte{})
	for i := range 900 {
		junk := make([]byte, 11+i%200)
		must(random.Read(junk))
		junk[0] = 0x10 + byte(i%9)
		all = append(all, datagram{62000, port, junk})
	}
	path := write(t, all)
	for i, frame := range dissect(t, path, []string{"pipit.type"}) {
		if found := frame["pipit.type"] != nil; found != (i < ours) {
			t.Errorf("the heuristic takes frame %d, % .40x, for Pipit: %v", i+1, all[i].payload, found)
		}
	}
	for i, frame := range dissect(t, path, []string{"pipit.type"}, "-d", "udp.port==61000,pipit") {
		if frame["pipit.type"] == nil {
			t.Fatalf("Decode As leaves frame %d out", i+1)
		}
	}
}
