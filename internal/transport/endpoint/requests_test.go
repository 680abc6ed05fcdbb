package endpoint

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// A peer is a broker that grants every request.
type peer struct {
	*Endpoint
	now             time.Time
	session, number uint32
}

func newPeer() *peer {
	p := &peer{now: time.Unix(0, 0)}
	p.Endpoint = New(p.now, Config{Brokers: []string{"b"}, Hello: wire.Options{Window: 1, KeepAlive: time.Hour}, Random: rand.New(rand.NewPCG(1, 1))})
	p.newSession()
	return p
}

func (p *peer) send(kind wire.PacketType, number uint32, body []byte) {
	p.Handle(p.now, wire.Packet{Type: kind, Session: p.session, Number: number, Body: body}.Append(nil))
}

func (p *peer) newSession() {
	p.session, p.number = p.session+1, 0
	p.Opened(p.now, wire.MaxPacket, 64)
	p.send(wire.TypeWelcome, p.helloNumber, nil)
}

// answer returns the texts of the requests that were waiting.
func (p *peer) answer() (texts []string) {
	for before := -1; len(texts) > before; {
		before = len(texts)
		var batch udpio.Batch
		p.Flush(p.now, &batch)
		for d := range batch.All() {
			packet, _ := wire.ParsePacket(d.Data)
			if packet.Type != wire.TypeData {
				continue
			}
			var replies []byte
			for rest := packet.Body; len(rest) > 0; {
				var r wire.Record
				rest, _ = r.Parse(rest)
				texts, replies = append(texts, string(r.Body)), wire.Record{Type: wire.RecordReply, Body: []byte{0}}.Append(replies)
			}
			p.number++
			p.send(wire.TypeAck, packet.Number, nil)
			p.send(wire.TypeData, p.number, replies)
		}
	}
	return texts
}

func (p *peer) ask(kind wire.RecordType, texts ...string) []*Call {
	calls, _ := p.Request(kind, texts...)
	return calls
}

func TestANewSessionRepeatsTheFiltersInOrder(t *testing.T) {
	p := newPeer()
	p.ask(wire.RecordSubscribe, "d", "c", "b", "a", "d")
	p.ask(wire.RecordUnsubscribe, "c", "b")
	p.Withdraw(p.ask(wire.RecordSubscribe, "withdrawn", "c")[0])
	p.answer()
	p.ask(wire.RecordSubscribe, "new")
	p.newSession()
	if got := p.answer(); !slices.Equal(got, []string{"d", "a", "c", "new"}) {
		t.Errorf("got %q", got)
	}
}

// The time for one filter should not grow with their number.
func BenchmarkFilters(b *testing.B) {
	for _, then := range []struct {
		name string
		do   func(p *peer, filters []string, calls []*Call)
	}{
		{"unsubscribe", func(p *peer, filters []string, _ []*Call) { p.ask(wire.RecordUnsubscribe, filters...) }},
		{"reconnect", func(p *peer, _ []string, _ []*Call) { p.answer(); p.newSession() }},
		{"cancel", func(p *peer, _ []string, calls []*Call) {
			for _, call := range calls {
				p.Withdraw(call)
			}
		}},
	} {
		for _, count := range []int{1000, 10_000} {
			b.Run(fmt.Sprint(then.name, "/", count), func(b *testing.B) {
				var filters []string
				for i := range count {
					filters = append(filters, fmt.Sprintf("room/%05d/+", i))
				}
				for b.Loop() {
					p := newPeer()
					then.do(p, filters, p.ask(wire.RecordSubscribe, filters...))
					p.answer()
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*count), "ns/filter")
			})
		}
	}
}
