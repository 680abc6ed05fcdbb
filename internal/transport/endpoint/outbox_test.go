package endpoint

import (
	"errors"
	"slices"
	"strconv"
	"testing"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// published grants topic ids and acknowledges no message. It returns each as SERIAL=PAYLOAD.
func (p *peer) published(serial uint64) (messages []string) {
	for range 2 { // the topic's id comes first
		var batch udpio.Batch
		p.Flush(p.now, &batch)
		for d := range batch.All() {
			packet, _ := wire.ParsePacket(d.Data)
			for rest := packet.Body; packet.Type == wire.TypeData && len(rest) > 0; {
				var r wire.Record
				switch rest, _ = r.Parse(rest); r.Type {
				case wire.RecordCreate:
					p.number++
					p.send(wire.TypeAck, packet.Number, nil)
					p.send(wire.TypeData, p.number, wire.Record{Type: wire.RecordReply, Topic: 1, Body: []byte{0}}.Append(nil))
				case wire.RecordSerial:
					serial, _ = r.Number()
				case wire.RecordPublish:
					messages = append(messages, strconv.FormatUint(serial, 10)+"="+string(r.Body))
					serial++
				}
			}
		}
	}
	return messages
}

func TestANewSessionLeavesOutWhatWasWithdrawn(t *testing.T) {
	p, calls := newPeer(), map[string]*Call{}
	for _, payload := range []string{"accepted", "first", "kept", "between", "last"} {
		calls[payload] = NewCall()
		if err := p.Enqueue(0, &Outgoing{Topic: "t", Payload: []byte(payload)}, calls[payload]); err != nil {
			t.Fatal(err)
		}
	}
	if got := p.published(1); len(got) != len(calls) {
		t.Fatalf("the first session got %q", got)
	}
	outcomes := map[string]error{"accepted": nil, "first": ErrClosed, "between": ErrClosed}
	for payload := range outcomes {
		p.Withdraw(calls[payload])
	}

	p.session, p.number = p.session+1, 0
	p.Opened(p.now, wire.MaxPacket, 64)
	p.send(wire.TypeWelcome, p.helloNumber, (&wire.Options{Accepted: 1}).Append(nil))
	if got := p.published(2); !slices.Equal(got, []string{"3=kept", "5=last"}) {
		t.Errorf("the second session got %q", got)
	}
	for payload, want := range outcomes {
		select {
		case <-calls[payload].Done:
			if err := calls[payload].Err; !errors.Is(err, want) {
				t.Errorf("%s ended with %v, want %v", payload, err, want)
			}
		default:
			t.Errorf("%s has not ended", payload)
		}
	}
}
