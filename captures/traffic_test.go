package captures_test

import (
	"bytes"
	"math"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/testkit/tshark"
	"github.com/pipit-iot/pipit/internal/transport/capture"
	"github.com/pipit-iot/pipit/wire"
)

const (
	brokerPort = 50001
	clientPort = 60001
	session    = 0xfedcba98
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// datagram is made-up traffic. It only ever goes into a file.
type datagram struct {
	from, to uint16
	payload  []byte
}

func up(p wire.Packet) datagram   { return datagram{clientPort, brokerPort, p.Append(nil)} }
func down(p wire.Packet) datagram { return datagram{brokerPort, clientPort, p.Append(nil)} }

func packet(kind wire.PacketType, number uint32, body []byte) wire.Packet {
	return wire.Packet{Type: kind, Session: session, Number: number, Body: body}
}

func data(number uint32, records ...wire.Record) wire.Packet {
	var body []byte
	for _, r := range records {
		body = r.Append(body)
	}
	return packet(wire.TypeData, number, body)
}

func attempt(n uint8, p wire.Packet) wire.Packet {
	p.Attempt = n
	return p
}

func record(kind wire.RecordType, topic, sequence uint64, body string) wire.Record {
	return wire.Record{Type: kind, Topic: topic, Sequence: sequence, Body: []byte(body)}
}

func options(o wire.Options) []byte { return o.Append(nil) }

// write makes a capture whose frames are 10 ms apart.
func write(t *testing.T, datagrams []datagram) string {
	path := filepath.Join(t.TempDir(), "fresh.pcapng")
	file := must(capture.Open(path))
	defer file.Close()
	w, host := must(capture.NewWriter(file, capture.IP)), netip.MustParseAddr("192.0.2.1")
	for i, d := range datagrams {
		at := time.Unix(0, 0).Add(time.Duration(i) * 10 * time.Millisecond)
		if err := w.Datagram(at, netip.AddrPortFrom(host, d.from), netip.AddrPortFrom(host, d.to), d.payload); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return path
}

// dissect fails the test on any Lua error.
func dissect(t *testing.T, path string, fields []string, args ...string) []tshark.Frame {
	t.Helper()
	frames := tshark.Fields(t, path, append([]string{"_ws.lua.error", "_ws.expert.message"}, fields...), append(args, "-X", "lua_script:pipit.lua")...)
	for i, frame := range frames {
		if frame["_ws.lua.error"] != nil {
			t.Fatalf("frame %d: %v", i+1, frame)
		}
	}
	return frames
}

// everything has each type of packet and record, each option and each reason.
// Its lists come from wire, so a new type that the dissector lacks fails a test.
func everything() []datagram {
	all := []datagram{
		up(wire.Packet{Type: wire.TypeHello, Number: 1, Body: options(wire.Options{
			Name: "sensor", Persistent: true, WillTopic: "state/a", WillPayload: []byte("offline"), WillRetain: true, User: "ada",
			Password: "secret", Stream: math.MaxUint64, KeepAlive: 10 * time.Second, Window: 300, Accepted: 1<<53 + 1,
			Features: 31, WillProperties: []byte("\x03\x00\x01c"), WillExpiry: time.Minute,
		})}),
		down(wire.Packet{Type: wire.TypeRetry, Number: 1, Body: append(options(wire.Options{Cookie: []byte{1, 2, 3}}), 200, 1, 0)}),
		down(packet(wire.TypeWelcome, 1, options(wire.Options{
			Token: []byte{4, 5}, MaxMessage: 8 << 20, MaxTopic: 1024, Present: true, Backlog: 1<<63 + 5, Lost: 2, Lossy: true,
		}))),
		up(data(3, wire.Record{Type: wire.RecordSubscribe, Flags: wire.FlagLossy, Body: []byte("#")})),
		up(data(4, wire.Record{Type: wire.RecordSubscribe, Flags: wire.FlagNoLocal | wire.FlagGroup, Body: []byte("$share/g/#")})),
		up(data(6, wire.Record{Type: wire.RecordSubscribe, Flags: wire.FlagRetainAsPublished, Body: []byte("#")})),
		up(attempt(1, data(7, wire.Record{Type: wire.RecordLate, Flags: wire.FlagCopy, Body: []byte{4}}))),
		down(data(2, wire.Record{Type: wire.RecordSerial, Flags: wire.FlagPublishedRetained, Body: []byte{7}})),
		up(data(5, wire.Record{Type: wire.RecordPublish, Flags: wire.FlagProperties, Topic: 1, Body: []byte("\x0d\x01\x01\x09\x00\x01c\x26\x00\x01a\x00\x01bx")})),
		up(data(1, record(wire.RecordPublish, 300, 0, ""), wire.Record{Type: wire.RecordPublish, Flags: wire.FlagRetain, Topic: math.MaxUint64, Body: []byte{0, 0xff}})),
		up(data(2, record(wire.RecordPublish, 1, 0, string(bytes.Repeat([]byte("é"), 592))))),
		down(data(1, wire.Record{Type: wire.RecordTopic, Flags: wire.FlagListed, Topic: 1 << 32, Body: []byte("küche")})),
		down(packet(wire.TypeAck, math.MaxUint32, wire.Ack{Credit: 1000, Echo: 3, Held: []byte{0x82, 0x01}}.Append(nil))),
	}
	for kind := range wire.PacketType(16) {
		all = append(all, up(attempt(255, packet(kind, math.MaxUint32, nil))))
	}
	for kind := range wire.RecordType(16) {
		all = append(all, up(data(10+uint32(kind), record(kind, 7, 0, "abc"))))
	}
	for reason := range wire.Reason(13) {
		all = append(all,
			down(data(10+uint32(reason), record(wire.RecordReply, 0, 0, string(wire.Status{Reason: reason, Text: "why"}.Append(nil))))),
			down(packet(wire.TypeClose, 1, wire.Close{Reason: reason, Lost: 200, Refused: 3, Text: "why"}.Append(nil))))
	}
	return all
}

// damaged has every packet of everything cut off at each length, and with single
// bytes changed.
func damaged() (all []datagram) {
	for _, d := range everything() {
		for size := 1; size < min(len(d.payload), 120); size++ {
			all = append(all, datagram{d.from, d.to, d.payload[:size]})
			if size >= wire.HeaderSize {
				changed := bytes.Clone(d.payload)
				changed[size] ^= 1 << (len(all) / 2 % 8)
				all = append(all, datagram{d.from, d.to, changed})
			}
		}
	}
	tooWide := append(bytes.Repeat([]byte{0xff}, 9), 2, 0, 0)
	return append(all,
		datagram{clientPort, brokerPort, append([]byte{0x25}, make([]byte, 9)...)},
		up(data(1, record(wire.RecordPublish, 1, 0, string(make([]byte, 1186))))),
		up(packet(wire.TypeData, 1, append([]byte{1}, tooWide...))),
		up(packet(wire.TypeData, 1, append([]byte{1, 0, 0}, append(tooWide[:9:9], 1)...))),
		up(data(99, record(wire.RecordPublish, 1, math.MaxUint64, "x"))))
}
