package client_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

func relayTo(t *testing.T, b *testbroker.Broker, faults simnet.Faults) *simnet.Relay {
	t.Helper()
	relay, err := simnet.Listen(simnet.Config{To: b.Addr, Faults: faults, Seed: 1})
	must(t, err)
	t.Cleanup(func() { must(t, relay.Close()) })
	return relay
}

func is(kind wire.PacketType, datagram []byte) bool {
	p, err := wire.ParsePacket(datagram)
	return err == nil && p.Type == kind
}

// connections returns a channel that gets a value for each Connected event.
func connections(config *client.Config) <-chan struct{} {
	connected := make(chan struct{}, 64)
	config.OnEvent = func(e client.Event) {
		if e.Kind == client.Connected {
			connected <- struct{}{}
		}
	}
	return connected
}

func TestBadLinkLosesAndRepeatsNothing(t *testing.T) {
	for _, window := range []int{1, 32, client.AutoWindow} {
		b := testbroker.Start(t, broker.Config{})
		config := client.Config{Window: window, Broker: relayTo(t, b, simnet.Faults{Loss: 0.2, Duplicate: 0.1, Reorder: 0.1}).Addr()}
		sub, pub := subscriber(t, b, config, "n", "file"), b.Client(config)
		must(t, count(testbroker.Context(t), pub, 0, 5000))
		publish(t, pub, "file", string(noise(200_000)))
		expectCount(t, sub, 0, 5000)
		if m := testbroker.Take(t, sub, 1)[0]; !bytes.Equal(m.Payload, noise(200_000)) {
			t.Errorf("window %d: the file arrived as %d other bytes on %s", window, len(m.Payload), m.Topic)
		}
		if status := pub.Status(); status.Resends == 0 || status.Reconnects > 0 {
			t.Errorf("window %d: want resends within one session, got %+v", window, status)
		}
	}
}

func TestSubscribersLostAckBringsAResendButNoRepeat(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	relay := relayTo(t, b, simnet.Faults{})
	sub, pub := subscriber(t, b, client.Config{Broker: relay.Addr()}, "t"), b.Client(client.Config{})
	var carrier, dropped atomic.Uint32
	var copies atomic.Int32
	relay.SetDrop(func(state simnet.Direction, datagram []byte) bool {
		p, _ := wire.ParsePacket(datagram)
		if state == simnet.Down && bytes.Contains(p.Body, []byte("first")) {
			carrier.Store(p.Number)
			copies.Add(1)
		}
		return state == simnet.Up && p.Type == wire.TypeAck && p.Number == carrier.Load() && dropped.Add(1) == 1
	})
	publish(t, pub, "t", "first")
	expect(t, sub, "t first")
	publish(t, pub, "t", "second")
	expect(t, sub, "t second")
	if copies.Load() < 2 {
		t.Error("the packet was not resent")
	}
}

func TestSubscribingWhileMessagesPourIn(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	sub := subscriber(t, b, client.Config{Broker: relayTo(t, b, simnet.Faults{Delay: 2 * time.Millisecond}).Addr()}, "n")
	must(t, count(ctx, b.Client(client.Config{}), 0, 10_000))
	must(t, sub.Subscribe(ctx, "n", "other"))
	expectCount(t, sub, 0, 10_000)
}

func TestNewAddressLosesNothingAndPublishesNoWill(t *testing.T) {
	for name, disturb := range map[string]func(*simnet.Relay){
		"the source port changes": func(r *simnet.Relay) { must(t, r.Rebind()) },
		"the port is dead":        (*simnet.Relay).Blackhole,
	} {
		t.Run(name, func(t *testing.T) {
			b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
			relay := relayTo(t, b, simnet.Faults{})
			c := subscriber(t, b, client.Config{Broker: relay.Addr(), KeepAlive: 2 * time.Second, Will: &client.Will{Topic: "n"}}, "n")
			watcher := subscriber(t, b, client.Config{}, "n")
			must(t, count(ctx, c, 0, 3000))
			disturb(relay)
			must(t, count(ctx, c, 3000, 6000))
			expectCount(t, c, 0, 6000)
			expectCount(t, watcher, 0, 6000)
			if status := c.Status(); status.Reconnects > 0 {
				t.Errorf("the session did not move: %+v", status)
			}
		})
	}
}

func TestRestartHealsAListenerAndKeepsTopicsApart(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	relay := relayTo(t, b, simnet.Faults{})
	// With no CLOSE, the clients see the restart as they would a crash.
	relay.SetDrop(func(state simnet.Direction, datagram []byte) bool {
		return state == simnet.Down && is(wire.TypeClose, datagram)
	})
	config := client.Config{Broker: relay.Addr(), KeepAlive: time.Second}
	listener, sensor := subscriber(t, b, config, "a", "b"), b.Client(config)
	publish(t, sensor, "a", "before")
	expect(t, listener, "a before")

	b.Restart()
	other := b.Client(client.Config{})
	publish(t, other, "b", "takes the id")
	must(t, other.Subscribe(testbroker.Context(t), "$SYS/subscribers/b"))
	for string(testbroker.Take(t, other, 1)[0].Payload) != "1" {
		continue
	}
	publish(t, sensor, "a", "after")
	m := testbroker.Take(t, listener, 1)[0]
	if m.Topic == "b" && string(m.Payload) == "takes the id" { // it was back that early
		m = testbroker.Take(t, listener, 1)[0]
	}
	if m.Topic != "a" || string(m.Payload) != "after" {
		t.Errorf("got %s %s", m.Topic, m.Payload)
	}
	relay.SetDrop(nil)
}

func TestFailsOverToTheNextAddress(t *testing.T) {
	first, second := testbroker.Start(t, broker.Config{}), testbroker.Start(t, broker.Config{})
	c := subscriber(t, first, client.Config{Broker: first.Addr + ", pipit://" + second.Addr}, "t")
	first.Stop()
	publish(t, c, "t", "moved")
	expect(t, c, "t moved")
	if got := c.Status().Broker; got != "pipit://"+second.Addr {
		t.Errorf("connected to %s", got)
	}
}

func TestWaitsForANameAndFollowsIt(t *testing.T) {
	first := testbroker.Start(t, broker.Config{})
	_, port, _ := net.SplitHostPort(first.Addr)
	probe, err := net.ListenPacket("udp", "127.0.0.2:"+port)
	if err != nil {
		t.Skip("this machine has no second loopback address")
	}
	must(t, probe.Close())
	second := testbroker.Start(t, broker.Config{Listen: "127.0.0.2:" + port})

	var home atomic.Pointer[netip.Addr]
	asked := make(chan struct{}, 1)
	client.ReplaceLookup(t, func(context.Context, string, string) ([]netip.Addr, error) {
		if ip := home.Load(); ip != nil {
			return []netip.Addr{*ip}, nil
		}
		select {
		case asked <- struct{}{}:
		default:
		}
		return nil, errors.New("no such host")
	})
	config := client.Config{Broker: "broker.test:" + port}
	connected := connections(&config)
	c, err := client.New(config)
	must(t, err)
	defer c.Abort()
	<-asked
	home.Store(new(netip.MustParseAddr("127.0.0.1")))
	<-connected
	home.Store(new(netip.MustParseAddr("127.0.0.2")))
	sub := subscriber(t, second, client.Config{}, "t")
	first.Stop()
	publish(t, c, "t", "followed")
	expect(t, sub, "t followed")
}
