// Package dashboard closes the loop between sensors and actuators. It sends one
// command for every reading, and shows the rooms in a terminal or as JSON lines.
//
// This package owns the connection and the goroutines. The decisions and the
// drawing each have a package under internal, and neither knows of the network.
package dashboard

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/dashboard/internal/view"
	"github.com/pipit-iot/pipit/internal/spool"
)

// Run runs a dashboard until ctx ends or the user quits, and then returns nil.
// It waits for a broker that is away, at the start or later.
func Run(ctx context.Context, config Config) error {
	config = config.withDefaults()
	var logged spool.Output
	config.Logger, logged = spool.Logger(config.Logger)
	defer logged.Flush()
	s, err := newSession(config)
	if err != nil {
		return err
	}
	defer s.close(ctx)

	running, stop := context.WithCancel(ctx)
	defer stop()
	group, running := errgroup.WithContext(running)
	group.Go(func() error { return s.receive(running) })
	group.Go(func() error { return s.subscribe(running, config.OnReady) })
	group.Go(func() error { return s.keepTime(running, config.tick()) })
	group.Go(func() error { return s.watchLosses(running) })
	if !config.Headless {
		group.Go(func() error { return s.lister.run(running) })
		group.Go(func() error {
			defer stop()
			options := view.Options{Watch: config.Watch, Fahrenheit: config.Fahrenheit}
			return view.Run(running, s, options, config.Input, config.Output)
		})
	}
	err = group.Wait()
	if errors.Is(err, context.Canceled) || ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}
