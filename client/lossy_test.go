package client_test

import (
	"context"
	"encoding/binary"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// kilobyte is a payload that begins with a number.
func kilobyte(n int) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(n)), make([]byte, 996)...)
}

func numberIn(m client.Message) int { return int(binary.BigEndian.Uint32(m.Payload)) }

func TestLossyClientThatReadsNothingHoldsNobodyBack(t *testing.T) {
	const total = 4000
	for _, oldBroker := range []bool{false, true} {
		// With this stall time, a publisher that is held back never finishes.
		b, ctx := testbroker.Start(t, broker.Config{Limits: broker.Limits{Queue: 256 << 10, Stall: time.Hour}}), testbroker.Context(t)
		relay := relayTo(t, b, simnet.Faults{})
		if oldBroker {
			relay.SetDrop(hideOffers)
		}
		var accounted atomic.Uint64
		var warned atomic.Bool
		receiving, finish := context.WithCancel(ctx)
		account := func(n uint64) {
			if accounted.Add(n) >= total {
				finish()
			}
		}
		connected := make(chan struct{}, 64)
		c := subscriber(t, b, client.Config{Broker: relay.Addr(), Lossy: true, Window: 16, OnEvent: func(e client.Event) {
			if account(e.Lost); e.Kind == client.Connected {
				connected <- struct{}{}
			} else if e.Kind == client.LossyUnsupported {
				warned.Store(true)
			}
		}}, "n")
		b.Restart()
		<-connected
		<-connected
		must(t, c.Subscribe(ctx, "answered/after/the/first"))

		pub := b.Client(client.Config{Window: 16})
		for i := range total {
			must(t, pub.Enqueue(ctx, "n", kilobyte(i)))
		}
		must(t, pub.Flush(ctx))
		last := -1
		err := c.Receive(receiving, func(m client.Message) error {
			if numberIn(m) <= last {
				t.Errorf("%d came after %d", numberIn(m), last)
			}
			last = numberIn(m)
			account(1)
			return nil
		})
		status := c.Status()
		if !errors.Is(err, context.Canceled) || accounted.Load() != total || status.Lost == 0 || status.Reconnects != 1 || warned.Load() != oldBroker {
			t.Errorf("old broker %v: %v, with %d accounted for, warned %v, %+v", oldBroker, err, accounted.Load(), warned.Load(), status)
		}
	}
}
