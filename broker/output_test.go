package broker_test

import (
	"log/slog"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

type blocked <-chan struct{}

func (b blocked) Write(p []byte) (int, error) {
	<-b
	return len(p), nil
}

func TestBlockedOutputsHoldNothingUp(t *testing.T) {
	t.Parallel()
	out := blocked(t.Context().Done())
	b := testbroker.Start(t, broker.Config{Logger: slog.New(slog.NewTextHandler(out, nil)), Trace: out})
	c, ctx := b.Client(client.Config{}), testbroker.Context(t)
	if err := c.Subscribe(ctx, "a"); err != nil {
		t.Fatal(err)
	}
	if err := c.Publish(ctx, "a", nil); err != nil {
		t.Fatal(err)
	}
	testbroker.Take(t, c, 1)
	b.Stop()
}
