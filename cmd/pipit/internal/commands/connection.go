package commands

import (
	"context"
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// A connection is a client for a command that, unlike the roles, gives up.
type connection struct {
	*client.Client
	brokers   string
	lastEvent atomic.Pointer[client.Event]
}

func connect(settings client.Config) (c *connection, err error) {
	c = &connection{brokers: settings.Broker}
	c.lastEvent.Store(&client.Event{})
	report := settings.OnEvent
	settings.OnEvent = func(event client.Event) {
		c.lastEvent.Store(&event)
		report(event)
	}
	if c.Client, err = client.New(settings); err != nil {
		return nil, config.Usagef("%w", err)
	}
	return c, nil
}

// withTimeout runs work under the terms of withSilenceTimeout.
func (c *connection) withTimeout(signal context.Context, timeout time.Duration, work func(context.Context) error) error {
	ctx, stop := withSilenceTimeout(signal, c.Status, timeout)
	defer stop()
	switch err := work(ctx); {
	case !errors.Is(err, context.Canceled):
		return err
	case errors.Is(context.Cause(ctx), errSilent):
		return c.noAnswer(timeout)
	}
	return errInterrupted
}

func (c *connection) noAnswer(waited time.Duration) error {
	return endpoint.NoAnswer(c.brokers, waited, c.lastEvent.Load().Err)
}

// useOneCore is for a command that is one stage of a pipe. Its goroutines only
// take turns, and waking a second thread for each turn would cost a quarter of
// its speed. GOMAXPROCS overrides it.
func useOneCore() (restore func()) {
	if os.Getenv("GOMAXPROCS") != "" {
		return func() {}
	}
	runtime.GOMAXPROCS(1)
	return runtime.SetDefaultGOMAXPROCS
}
