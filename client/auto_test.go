package client_test

import (
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func TestOnlyAFixedWindowIsReportedToBind(t *testing.T) {
	const delay, size = 10 * time.Millisecond, 20_000
	b := testbroker.Start(t, broker.Config{})
	address := relayTo(t, b, simnet.Faults{Delay: delay}).Addr()
	for _, window := range []int{1, client.AutoWindow} {
		c := b.Client(client.Config{Broker: address, Window: window})
		publish(t, c, "a", string(noise(size)))
		status := c.Status()
		if bound := status.WindowBound > size/1200*delay; status.Window != window || bound != (window == 1) || status.Copies > 0 {
			t.Errorf("window %d: %+v", window, status)
		}
	}
}

func TestAnAutoClientSendsCopiesOnALossyLink(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	c := b.Client(client.Config{Broker: relayTo(t, b, simnet.Faults{Loss: 0.2, Delay: 10 * time.Millisecond}).Addr(), Window: client.AutoWindow})
	for c.Status().Copies == 0 {
		must(t, c.Publish(ctx, "a", []byte("21.4")))
	}
}
