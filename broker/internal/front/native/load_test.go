package native

import (
	"fmt"
	"testing"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

func TestABystanderIsAnsweredInTheTurnOfItsRequest(t *testing.T) {
	const crowd = 2000
	b := newBench(t, route.Config{})
	bystander := b.connect(1, 1, wire.Options{})
	served := func(what string) {
		t.Helper()
		b.sent = nil
		if answers := b.exchange(1, wire.Packet{Type: wire.TypePing, Session: bystander.session}.Append(nil)); len(answers) != 1 || len(b.sent) > crowd/4 {
			t.Fatalf("while %s, a turn sent it %v, and %d packets to others", what, answers, len(b.sent))
		}
		for b.front.Flush().Equal(b.now) {
		}
	}
	retry, _ := wire.ParseOptions(b.exchange(2, wire.Packet{Type: wire.TypeHello}.Append(nil))[0].Body)
	for i := range uint64(crowd) {
		options := wire.Options{Cookie: retry.Cookie, Stream: i + 1}
		b.front.Handle([]udpio.Datagram{{Path: port(2), Data: options.Append(wire.Packet{Type: wire.TypeHello}.Append(nil))}})
	}
	if connected := b.router.Stats().Connected; connected > crowd/4 {
		t.Errorf("%d were connected while the socket was being read", connected)
	}
	served("a crowd connects")
	if connected := b.router.Stats().Connected; connected != crowd+1 {
		t.Fatalf("%d are connected", connected)
	}
	for _, s := range b.front.byID {
		if s.id != bystander.session {
			if _, err := s.conn.Subscribe(b.now, "t", route.Options{}); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := b.front.byID[bystander.session].conn.Publish(b.now, &route.Publication{Topic: []byte("t")}); err != nil {
		t.Fatal(err)
	}
	served("a message goes to a crowd")
	if sent := b.router.Stats().Sent; sent != crowd {
		t.Errorf("%d messages were sent", sent)
	}
}

func TestListsRunOneAtATimeAndAnswersKeepTheirOrder(t *testing.T) {
	b := newBench(t, route.Config{})
	list := wire.Record{Type: wire.RecordList, Body: []byte("#")}
	first, gone, last := b.connect(1, 1, wire.Options{}), b.connect(2, 1, wire.Options{}), b.connect(3, 1, wire.Options{Window: 8})
	first.send(create)
	b.front.Handle([]udpio.Datagram{
		{Path: port(1), Data: first.data(list)},
		{Path: port(2), Data: gone.data(list)},
		{Path: port(2), Data: wire.Packet{Type: wire.TypeClose, Session: gone.session}.Append(nil)},
		{Path: port(3), Data: last.data(list, wire.Record{Type: wire.RecordCreate, Body: []byte("u")}, list)},
	})
	if waiting := b.front.lists.Len(); waiting != 3 {
		t.Errorf("%d LISTs wait", waiting)
	}
	var answers []string
	for range 10 {
		for _, p := range b.collect(3) {
			for rest := p.Body; p.Type == wire.TypeData && len(rest) > 0; {
				var r wire.Record
				if rest, _ = r.Parse(rest); r.Type == wire.RecordReply {
					answers = append(answers, string(r.Body[1:]))
				}
			}
		}
	}
	if got := fmt.Sprint(answers); got != "[1 listed created 2 listed]" || b.front.lists.Len() > 0 {
		t.Errorf("got %s, and %d LISTs still wait", got, b.front.lists.Len())
	}
}
