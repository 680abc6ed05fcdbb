// Command pipit-broker routes messages between sensors, actuators and dashboards.
package main

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/spool"
)

func main() {
	var s settings
	cmd := &cobra.Command{
		Use:   "pipit-broker",
		Short: "Route messages between sensors, actuators and dashboards",
		Example: `  pipit-broker
  pipit-broker --mqtt 127.0.0.1:1883 --data ./data
  pipit-broker --listen :50001 --allow-anonymous --trace`,
		RunE: config.Run(s.run),
	}
	s.register(cmd.Flags())
	config.Main(cmd)
}

func (s *settings) run(ctx context.Context, env config.Env) error {
	if err := s.readMQTTSN(); err != nil {
		return config.Usagef("%w", err)
	}
	s.readNATSSecrets()
	if err := cmp.Or(s.checkLimits(), inFlags(s.Check())); err != nil {
		return config.Usagef("%w", err)
	}
	s.Logger = slog.New(flagHandler{env.Log.Handler().(spool.Spooled)})
	s.DropQoS0, s.MQTTDropDenied = *s.overflow == "drop", *s.denied == "drop"
	s.Version = config.Version()
	if s.trace {
		s.Trace = env.Spool("trace", env.Stdout)
	}
	if err := s.completeSecurity(env.Log); err != nil {
		return err
	}
	hangups := catchHangups()
	b, err := broker.ListenContext(ctx, s.Config)
	if err != nil && ctx.Err() != nil {
		return nil // it was stopped while it waited for NATS
	} else if err != nil {
		return inFlags(err)
	}
	defer reloadOn(hangups, b)()
	env.Log.LogAttrs(ctx, slog.LevelInfo, "ready", listeners(b.Addrs())...)
	return b.Run(ctx)
}
