package link

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/wire"
)

func TestPropertiesAndTimesSurviveAnyCutIntoFragments(t *testing.T) {
	data := make([]byte, wire.MaxProperties+4000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, properties := range []int{0, 1, 127, 128, 1143, 1144, 1145, 3000, wire.MaxProperties} {
		for payload := 0; payload < 2400; payload++ {
			m := &Message{Topic: math.MaxUint64, Properties: data[:properties], Payload: data[properties:][:payload], Age: math.MaxInt64, ExpiresIn: wire.MaxExpiry}
			got, kinds := carry(t, m)
			var gotProperties []byte
			if got.Flags&wire.FlagProperties != 0 {
				gotProperties, got.Body, _ = wire.CutProperties(got.Body)
			}
			if !bytes.Equal(gotProperties, m.Properties) || !bytes.Equal(got.Body, m.Payload) || kinds != "AGE EXPIRY " {
				t.Fatalf("%d+%d bytes became %d+%d, after %q", properties, payload, len(gotProperties), len(got.Body), kinds)
			}
		}
	}
}

// carry packs m and puts it together again, at a limit that just lets it pass.
func carry(t *testing.T, m *Message) (whole wire.Record, others string) {
	var assembly *Assembly
	p := Packer{size: wire.MaxPacket - wire.HeaderSize - lateRoom}
	for offset, done := 0, false; !done; p.body = p.body[:0] {
		done = p.AddMessage(m, &offset)
		err := wire.CheckRecords(p.body)
		for rest := p.body; len(rest) > 0 && err == nil; {
			switch rest, _ = whole.Parse(rest); {
			case whole.Type != wire.RecordPublish:
				others += whole.Type.String() + " "
			case assembly != nil:
				err = assembly.Add(whole)
				whole = assembly.Record
			case whole.Sequence > 0:
				assembly, err = NewBuffers(0).NewAssembly(whole, len(m.Properties)+len(m.Payload))
			}
		}
		if err != nil {
			t.Fatalf("%d+%d bytes: %v", len(m.Properties), len(m.Payload), err)
		}
	}
	return whole, others
}

type oneMessage struct{ Message }

func (s *oneMessage) Fill(_ time.Time, p *Packer) Mark {
	p.AddMessage(&s.Message, new(0))
	return Mark{Serial: 1}
}

func TestOnlyAPacketThatExpiresSaysThatItIsALittleLate(t *testing.T) {
	for expiresIn, want := range map[time.Duration]time.Duration{0: 0, time.Minute: 300 * time.Millisecond} {
		l, now := New(Config{Window: 1, RTT: time.Millisecond, Buffers: NewBuffers(1)}), time.Unix(0, 0)
		source := &oneMessage{Message{Topic: 1, ExpiresIn: expiresIn}}
		l.Next(now, nil, source)
		resent, _ := l.Next(now.Add(300*time.Millisecond), nil, source)
		if late, _ := cutLate(resent[wire.HeaderSize:]); late != want {
			t.Errorf("with an expiry of %v it is %v late", expiresIn, late)
		}
	}
}

func TestAClaimTakesMemoryOnlyAsItsFragmentsArrive(t *testing.T) {
	const fragments, size = 900, 1100
	buffers := NewBuffers(1 << 20)
	for range 2 { // the second finds spare buffers of every size
		r := wire.Record{Sequence: fragments - 1, Body: make([]byte, size)}
		a, err := buffers.NewAssembly(r, fragments*size)
		for reserved := a.MostBytes(); err == nil && a.Sequence > 0; {
			r.Sequence--
			if err = a.Add(r); cap(a.Body) > min(len(a.Body)*9/4, reserved) {
				t.Fatalf("%d bytes take %d, and %d were reserved", len(a.Body), cap(a.Body), reserved)
			}
		}
		if err != nil {
			t.Fatal(err)
		}
		a.Release()
	}
}
