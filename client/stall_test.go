package client_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

// burst is several times what the broker and a client's two queues hold together.
const burst = 4000

var errFinished = errors.New("finished")

func smallBroker(t *testing.T) *testbroker.Broker {
	return testbroker.Start(t, broker.Config{Limits: broker.Limits{Queue: 256 << 10, Backlog: 256 << 10}})
}

// sendBurst returns how many messages went without an error.
func sendBurst(ctx context.Context, send func(context.Context, string, []byte, ...client.Option) error, topic string) (int, error) {
	for i := range burst {
		if err := send(ctx, topic, kilobyte(i)); err != nil {
			return i, err
		}
	}
	return burst, nil
}

// receiveBurst calls first for the first message, and then expects count more in order.
func receiveBurst(ctx context.Context, c *client.Client, count int, first func() error) error {
	next := 0
	err := c.Receive(ctx, func(m client.Message) error {
		if len(m.Payload) == 0 {
			return first()
		}
		if numberIn(m) != next {
			return fmt.Errorf("got message %d, want %d", numberIn(m), next)
		}
		if next++; next == count {
			return errFinished
		}
		return nil
	})
	if errors.Is(err, errFinished) {
		return nil
	}
	return err
}

func TestHandlerMayPublishABurstIntoItsOwnFilter(t *testing.T) {
	for name, handle := range map[string]func(context.Context, *client.Client) error{
		"Publish": func(ctx context.Context, c *client.Client) error {
			_, err := sendBurst(ctx, c.Publish, "t")
			return err
		},
		"Enqueue, Subscribe and Flush": func(ctx context.Context, c *client.Client) error {
			_, err := sendBurst(ctx, c.Enqueue, "t")
			return errors.Join(err, c.Subscribe(ctx, "other"), c.Flush(ctx))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, ctx := subscriber(t, smallBroker(t), client.Config{}, "t"), testbroker.Context(t)
			publish(t, c, "t", "")
			must(t, receiveBurst(ctx, c, burst, func() error { return handle(ctx, c) }))
		})
	}
}

func TestTwoClientsMayAnswerEachOthersBursts(t *testing.T) {
	t.Parallel()
	b, ctx := smallBroker(t), testbroker.Context(t)
	ping, pong := subscriber(t, b, client.Config{Window: 8}, "ping"), subscriber(t, b, client.Config{Window: 8}, "pong")
	echoing, stop := context.WithCancel(ctx)
	var echo sync.WaitGroup
	defer echo.Wait()
	defer stop()
	echo.Go(func() {
		// A failure shows as a missing answer.
		_ = pong.Receive(echoing, func(m client.Message) error { return pong.Publish(echoing, "ping", m.Payload) })
	})
	_, err := sendBurst(ctx, ping.Publish, "pong")
	must(t, err)
	must(t, receiveBurst(ctx, ping, burst, nil))
}

func TestPublishSaysWhenItWaitsForItsOwnReceive(t *testing.T) {
	client.LimitInbox(t, 1<<20)
	for name, config := range map[string]client.Config{"clean": {}, "persistent": {Name: "p", Persistent: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, ctx := subscriber(t, smallBroker(t), config, "t"), testbroker.Context(t)
			sent, err := sendBurst(ctx, c.Publish, "t")
			if !errors.Is(err, client.ErrInboxFull) {
				t.Fatalf("after %d messages: %v", sent, err)
			}
			must(t, receiveBurst(ctx, c, sent, nil))
		})
	}
}

func TestOnEventThatWaitsStopsNoResend(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	relay, release := relayTo(t, b, simnet.Faults{}), make(chan struct{})
	defer close(release)
	entered := make(chan struct{}, 64)
	c := b.Client(client.Config{Broker: relay.Addr(), OnEvent: func(client.Event) { entered <- struct{}{}; <-release }})
	<-entered
	relay.SetDrop(func(_ simnet.Direction, datagram []byte) bool {
		p, _ := wire.ParsePacket(datagram)
		return p.Type == wire.TypeData && p.Attempt == 0
	})
	publish(t, c, "t", "resent")
}
