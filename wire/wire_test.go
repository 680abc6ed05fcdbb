package wire_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pipit-iot/pipit/wire"
)

func Example() {
	reading := wire.Record{Type: wire.RecordPublish, Topic: 1, Body: []byte("21.4")}
	datagram := reading.Append(wire.Packet{Type: wire.TypeData, Session: 0xcafef00d, Number: 7}.Append(nil))
	fmt.Printf("%x\n", datagram)

	packet, _ := wire.ParsePacket(datagram)
	var record wire.Record
	_, _ = record.Parse(packet.Body)
	fmt.Println(packet.Type, packet.Number, record.Type, string(record.Body))
	// Output:
	// 1400cafef00d000000070101000432312e34
	// DATA 7 PUBLISH 21.4
}

func someBytes(t *rapid.T, most int) []byte {
	return rapid.SliceOfN(rapid.Byte(), 1, most).Draw(t, "bytes")
}

func number(t *rapid.T) uint64 { return rapid.Uint64().Draw(t, "number") }

func same[T any](t *rapid.T, got, want T, err error) {
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestPacketsSurviveTheWire(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := wire.Packet{
			Type:    wire.PacketType(rapid.IntRange(1, 8).Draw(t, "type")),
			Attempt: uint8(number(t)), Session: uint32(number(t)), Number: uint32(number(t)),
			Body: someBytes(t, wire.MaxPacket-wire.HeaderSize),
		}
		got, err := wire.ParsePacket(want.Append(nil))
		same(t, got, want, err)
	})
}

func TestRecordsSurviveTheWireAndNoPrefixOfOneParses(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := wire.Record{
			Type: wire.RecordType(number(t) % 16), Flags: wire.Flags(number(t) % 16),
			Topic: number(t), Sequence: number(t), Body: someBytes(t, 300),
		}
		encoded := want.Append(nil)
		same(t, want.Size(), len(encoded), nil)
		var got wire.Record
		rest, err := got.Parse(append(encoded, "next"...))
		same(t, got, want, err)
		same(t, string(rest), "next", nil)
		for size := range encoded {
			if err := wire.CheckRecords(encoded[:size]); !errors.Is(err, wire.ErrMalformed) {
				t.Fatalf("the first %d bytes gave %v", size, err)
			}
		}
	})
}

func TestOptionsSurviveTheWireAmongUnknownOnes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := func() string { return rapid.String().Draw(t, "text") }
		flag := func() bool { return rapid.Bool().Draw(t, "flag") }
		want := wire.Options{
			Name: text(), Persistent: flag(), WillTopic: text(), WillPayload: someBytes(t, 200), WillRetain: flag(),
			User: text(), Password: text(), Stream: number(t), Cookie: someBytes(t, 16), Token: someBytes(t, 16),
			KeepAlive: time.Duration(uint32(number(t))) * time.Millisecond, Window: number(t), Accepted: number(t),
			MaxMessage: number(t), MaxTopic: number(t), Present: flag(), Backlog: number(t), Lost: number(t), Lossy: flag(),
			Features: wire.Features(number(t)), WillProperties: someBytes(t, 200), WillExpiry: time.Duration(uint32(number(t))) * time.Millisecond,
		}
		got, err := wire.ParseOptions(append(want.Append([]byte{200, 2, 'x', 'y'}), 99, 0))
		same(t, got, want, err)
	})
}

func TestBodiesSurviveTheWire(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ack := wire.Ack{Credit: number(t), Echo: number(t), Held: someBytes(t, 128)}
		gotAck, err := wire.ParseAck(ack.Append(nil), 1)
		same(t, gotAck, ack, err)

		farewell := wire.Close{Reason: wire.Reason(number(t)), Lost: number(t), Refused: number(t), Text: string(someBytes(t, 50))}
		gotClose, err := wire.ParseClose(farewell.Append(nil))
		same(t, gotClose, farewell, err)

		status := wire.Status{Reason: farewell.Reason, Text: farewell.Text}
		gotStatus, err := wire.ParseStatus(status.Append(nil))
		same(t, gotStatus, status, err)

		n, err := wire.NumberRecord(wire.RecordLost, ack.Credit).Number()
		same(t, n, ack.Credit, err)
	})
}

func TestAnExpiryNeverBecomesNone(t *testing.T) {
	for left, want := range map[time.Duration]time.Duration{
		1: time.Millisecond, 2900 * time.Microsecond: 2 * time.Millisecond, math.MaxInt64: wire.MaxExpiry,
	} {
		if got, err := wire.ExpiryRecord(left).Expiry(); got != want || err != nil {
			t.Errorf("%v became %v, %v", left, got, err)
		}
	}
	if got, _ := wire.NumberRecord(wire.RecordExpiry, math.MaxUint64).Expiry(); got != wire.MaxExpiry {
		t.Errorf("the largest number became %v", got)
	}
	if _, err := wire.NumberRecord(wire.RecordExpiry, 0).Expiry(); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("0 gave %v", err)
	}
}

func TestWhatIsNoPacketIsMalformed(t *testing.T) {
	good := wire.Packet{Type: wire.TypePing}.Append(nil)
	for name, datagram := range map[string][]byte{
		"short":     good[:9],
		"long":      append(bytes.Clone(good), make([]byte, 1191)...),
		"version 2": append([]byte{0x26}, good[1:]...),
		"type 0":    append([]byte{0x10}, good[1:]...),
		"type 9":    append([]byte{0x19}, good[1:]...),
	} {
		if _, err := wire.ParsePacket(datagram); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// Whatever parses must encode to something that parses to the same.
func FuzzParse(f *testing.F) {
	f.Add(wire.Record{Type: wire.RecordPublish, Topic: 300, Body: []byte("21.4")}.Append(nil))
	f.Add((&wire.Options{Name: "n", KeepAlive: time.Second, Persistent: true}).Append(nil))
	f.Add(wire.Packet{Type: wire.TypeAck, Body: []byte{0, 2, 1}}.Append(nil))
	f.Add((&wire.Options{Features: wire.FeatureExpiry, WillProperties: []byte{1, 1}, WillExpiry: time.Minute}).Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := wire.ParsePacket(data); err == nil && !bytes.Equal(p.Append(nil), data) {
			t.Errorf("the packet changed: %+v", p)
		}
		stable(t, data, wire.Record.Append, func(b []byte) (r wire.Record, err error) { _, err = r.Parse(b); return r, err })
		stable(t, data, func(o wire.Options, b []byte) []byte { return o.Append(b) }, wire.ParseOptions)
		stable(t, data, wire.Ack.Append, func(b []byte) (wire.Ack, error) { return wire.ParseAck(b, 8) })
		stable(t, data, wire.Close.Append, wire.ParseClose)
		stable(t, data, wire.Status.Append, wire.ParseStatus)
		stable(t, data, func(d time.Duration, _ []byte) []byte { return wire.ExpiryRecord(d).Body },
			func(b []byte) (time.Duration, error) { return wire.Record{Body: b}.Expiry() })
		stable(t, data, func(m [2][]byte, b []byte) []byte {
			return slices.Concat(wire.AppendPropertiesLength(b, m[0]), m[0], m[1])
		}, func(b []byte) (m [2][]byte, err error) { m[0], m[1], err = wire.CutProperties(b); return m, err })
	})
}

func stable[T any](t *testing.T, data []byte, encode func(T, []byte) []byte, parse func([]byte) (T, error)) {
	first, err := parse(data)
	if err != nil {
		if !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%T: %v is not ErrMalformed", first, err)
		}
		return
	}
	encoded := encode(first, nil)
	if second, err := parse(encoded); err != nil || !bytes.Equal(encode(second, nil), encoded) {
		t.Errorf("%+v became %+v, %v", first, second, err)
	}
}
