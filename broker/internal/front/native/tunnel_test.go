package native

import (
	"maps"
	"net/netip"
	"testing"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

type heldPaths map[udpio.Path]bool

func (h heldPaths) Hold(path udpio.Path)           { h[path] = true }
func (h heldPaths) Release(path udpio.Path)        { delete(h, path) }
func (heldPaths) Certificates(udpio.Path) [][]byte { return nil }

func TestSessionHoldsItsTunnelAndHeedsNoOther(t *testing.T) {
	b, held := newBench(t, route.Config{}), heldPaths{}
	b.front.config.Tunnels = held
	expect := func(want heldPaths) {
		t.Helper()
		if !maps.Equal(held, want) {
			t.Fatalf("holds %v, want %v", held, want)
		}
	}
	p := b.connect(1, 1, wire.Options{Name: "a"})
	goodbye := wire.Packet{Type: wire.TypeClose, Session: p.session}.Append(nil)

	neighbour := port(1)
	neighbour.Local = netip.IPv6Loopback()
	b.front.Handle([]udpio.Datagram{{Path: neighbour, Data: goodbye}})
	b.front.Flush()
	expect(heldPaths{port(1): true})

	b.greet(2, wire.Packet{Session: p.session, Number: 2}, wire.Options{Name: "a", Token: p.welcome.Token})
	expect(heldPaths{port(2): true})
	b.exchange(2, goodbye)
	expect(nil)
}
