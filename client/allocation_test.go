package client_test

import (
	"context"
	"errors"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestAPlainMessageIsNotAllocatedOnItsWay(t *testing.T) {
	const total = 5000
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	c, payload := subscriber(t, b, client.Config{Window: 16}, "a"), []byte("21.4")
	allocations := testing.AllocsPerRun(5, func() {
		for range total {
			must(t, c.Enqueue(ctx, "a", payload))
		}
		receiving, finish := context.WithCancel(ctx)
		defer finish()
		left := total
		if err := c.Receive(receiving, func(client.Message) error {
			if left--; left == 0 {
				finish()
			}
			return nil
		}); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
	})
	if allocations > total/2 {
		t.Errorf("%v allocations for %d messages, in the client and the broker together", allocations, total)
	}
}
