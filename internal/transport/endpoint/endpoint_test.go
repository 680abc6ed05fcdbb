package endpoint

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// The simulation and package client test the endpoint against a real broker. Here
// the fuzzer is the broker: whatever it says, calls end and packets are valid.
func FuzzBroker(f *testing.F) {
	topic := wire.Record{Type: wire.RecordTopic, Topic: 1, Body: []byte("t")}
	reply := wire.Record{Type: wire.RecordReply, Topic: 1, Body: []byte{0}}
	message := wire.Record{Type: wire.RecordPublish, Topic: 1, Body: []byte("x")}
	f.Add((&wire.Options{Backlog: 1, MaxMessage: 100}).Append(nil), message.Append(reply.Append(topic.Append(nil))), reply.Append(nil), []byte{5, 0, 1})
	described := wire.Record{Type: wire.RecordPublish, Flags: wire.FlagProperties, Topic: 1, Body: []byte("\x02\x01\x01x")}
	f.Add((&wire.Options{Features: offeredFeatures}).Append(nil), described.Append(wire.ExpiryRecord(1).Append(topic.Append(nil))), reply.Append(nil), []byte{11, 0, 0})
	f.Fuzz(func(t *testing.T, welcome, first, second, closed []byte) {
		now := time.Unix(0, 0)
		e := New(now, Config{Brokers: []string{"b"}, Hello: wire.Options{Window: 4, KeepAlive: time.Second}, Random: rand.New(rand.NewPCG(1, 1))})
		e.Opened(now, wire.MaxPacket, 64)
		calls, _ := e.Request(wire.RecordList, "#")
		joined, _ := e.SubscribeWith(0, "$share/g/t")
		calls = append(calls, NewCall(), joined[0])
		if err := e.Enqueue(0, &Outgoing{Topic: "t", Payload: make([]byte, 2000), Properties: []byte{1, 1}, Expiry: time.Second}, calls[1]); err != nil {
			t.Fatal(err)
		}
		if err := e.Enqueue(0, &Outgoing{Topic: "t", Payload: make([]byte, 2000)}, nil); err != nil {
			t.Fatal(err)
		}
		var batch udpio.Batch
		for _, p := range []wire.Packet{
			{Type: wire.TypeWelcome, Number: 1, Body: welcome}, {Type: wire.TypeData, Number: 1, Body: first},
			{Type: wire.TypeAck, Number: 1, Body: closed}, {Type: wire.TypeData, Number: 2, Body: second},
			{Type: wire.TypeRetry, Body: second}, {Type: wire.TypeClose, Body: closed},
		} {
			p.Session = 9
			e.Handle(now, p.Append(nil))
			e.Flush(now, &batch)
			e.Handled(e.Waiting())
		}
		for d := range batch.All() {
			if _, err := wire.ParsePacket(d.Data); err != nil {
				t.Errorf("it sent %x: %v", d.Data, err)
			}
		}
		e.End(ErrClosed)
		for _, call := range calls {
			select {
			case <-call.Done:
			default:
				t.Error("a call was left waiting")
			}
		}
	})
}

func TestASessionThatIsClosedWhileItMovesIsOpenedAgain(t *testing.T) {
	now := time.Unix(0, 0)
	e := New(now, Config{Brokers: []string{"b"}, Hello: wire.Options{Window: 1, KeepAlive: time.Second}, Random: rand.New(rand.NewPCG(1, 1))})
	e.Opened(now, wire.MaxPacket, 64)
	for _, p := range []wire.Packet{
		{Type: wire.TypeWelcome, Number: 1},
		{Type: wire.TypeRetry, Body: (&wire.Options{Cookie: []byte("cookie")}).Append(nil)},
		{Type: wire.TypeClose, Number: 1, Body: wire.Close{Reason: wire.ReasonDenied}.Append(nil)},
	} {
		p.Session = 9
		e.Handle(now, p.Append(nil))
	}
	if !e.WantsSocket(now.Add(time.Minute)) {
		t.Errorf("it does not connect again: %v", e.Err())
	}
}
