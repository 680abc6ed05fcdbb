package client_test

import (
	"bytes"
	"context"
	"errors"
	"runtime"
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

// All else that a large message passes through is reused, which must not show in what was kept.
func TestALargeMessageIsAllocatedOnlyForItsSubscriber(t *testing.T) {
	const total, size = 100, 64_000
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	c, payload := subscriber(t, b, client.Config{Window: 16}, "a"), make([]byte, size)
	var kept [][]byte
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for i := range total {
		payload[0], payload[size-1] = byte(i), byte(i)
		must(t, c.Publish(ctx, "a", payload))
		receiving, finish := context.WithCancel(ctx)
		err := c.Receive(receiving, func(m client.Message) error {
			kept = append(kept, m.Payload)
			finish()
			return nil
		})
		if finish(); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
	}
	runtime.ReadMemStats(&after)
	if copies := float64(after.TotalAlloc-before.TotalAlloc) / (total * size); copies > 2.5 {
		t.Errorf("%.1f times each message was allocated, in the client and the broker together", copies)
	}
	for i, got := range kept {
		if payload[0], payload[size-1] = byte(i), byte(i); !bytes.Equal(got, payload) {
			t.Errorf("message %d has changed", i)
		}
	}
}
