package dashboard

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/sensor"
)

func TestARoomIsControlledAndStopsWhileItsOutputsAreBlocked(t *testing.T) {
	t.Parallel()
	out := make(frozenTerminal)
	defer close(out)
	b, log := testbroker.Start(t, broker.Config{}), slog.New(slog.NewTextHandler(out, nil))
	connection := client.Config{Broker: b.Addr}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var roles errgroup.Group
	roles.Go(func() error { return Run(ctx, Config{Client: connection, Logger: log, Headless: true, Output: out}) })
	roles.Go(func() error { return actuator.Run(ctx, actuator.Config{Client: connection, Logger: log, Room: "r"}) })
	roles.Go(func() error {
		return sensor.Run(ctx, sensor.Config{Client: connection, Logger: log, Room: "r", Interval: 5 * time.Millisecond})
	})
	c := b.Client(client.Config{})
	if err := c.Subscribe(testbroker.Context(t), "done/r"); err != nil {
		t.Fatal(err)
	}
	testbroker.Take(t, c, 10)
	stop()
	if err := roles.Wait(); err != nil {
		t.Error(err)
	}
}
