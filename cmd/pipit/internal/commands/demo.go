package commands

import (
	"context"
	"io"
	"log/slog"
	"net"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/dashboard"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/sensor"
)

// demoRooms start below, inside and above the band of 25 to 30, and drift back there.
var demoRooms = []struct {
	name    string
	ambient float64
}{{"room1", 22}, {"room2", 27.5}, {"room3", 33}}

// watchableHysteresis keeps a room heating for long enough to be seen on a screen.
// Without it, each would switch on for a single reading at the edge of its band.
const watchableHysteresis = 2

type demoOptions struct {
	listen   string
	interval time.Duration
	headless bool
}

func demoCommand() *cobra.Command {
	var o demoOptions
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a broker, three simulated rooms and the dashboard",
		Long: `Run a broker, three simulated rooms and the dashboard in one process.

They talk over real UDP sockets, so other clients can join in and a capture
shows every packet.`,
		Example: `  pipit demo
  pipit demo --headless --interval 2s
  pipit sub '#'    # in a second terminal`,
		RunE: config.Run(o.run),
	}
	flags := cmd.Flags()
	flags.StringVar(&o.listen, "listen", broker.DefaultListen, "the broker's `address`; if the port is taken, a free one is used")
	flags.DurationVar(&o.interval, "interval", 500*time.Millisecond, "the time between a room's readings")
	flags.BoolVar(&o.headless, "headless", false, "print a JSON line for each reading, which is the default without a terminal")
	return cmd
}

func (o *demoOptions) run(ctx context.Context, env config.Env) error {
	if o.interval <= 0 {
		return config.Usagef("--interval %s: want a duration above zero, such as 500ms", o.interval)
	}
	b, err := listenNear(o.listen, env.Log)
	if err != nil {
		return err
	}
	address := b.Addrs().Native
	env.Log.Info("ready", "broker", address)
	headless := o.headless || !env.Interactive()
	if headless {
		env.Stdout = env.Spool("readings", env.Stdout)
	} else {
		defer env.RedirectLog(io.Discard)()
	}

	// The broker outlives its clients, so that each can say goodbye.
	brokerCtx, stopBroker := context.WithCancel(context.WithoutCancel(ctx))
	defer stopBroker()
	ctx, stopClients := context.WithCancel(ctx)
	defer stopClients()
	var all errgroup.Group
	all.Go(func() error {
		defer stopClients()
		return b.Run(brokerCtx)
	})
	all.Go(func() error {
		defer stopBroker()
		return o.runClients(ctx, env, address, headless)
	})
	return all.Wait()
}

// runClients returns when the first of them ends, as the dashboard does on q.
func (o *demoOptions) runClients(ctx context.Context, env config.Env, address string, headless bool) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var clients errgroup.Group
	start := func(name string, run func(client.Config, *slog.Logger) error) {
		clients.Go(func() error {
			defer stop()
			return run(client.Config{Broker: address, Name: name}, env.Log.With("role", name))
		})
	}
	start("dashboard", func(c client.Config, log *slog.Logger) error {
		settings := dashboard.Config{Client: c, Logger: log, Headless: headless, Input: env.Stdin, Output: env.Stdout}
		if !headless {
			settings.Hysteresis = watchableHysteresis
		}
		return dashboard.Run(ctx, settings)
	})
	for i, room := range demoRooms {
		start("actuator-"+room.name, func(c client.Config, log *slog.Logger) error {
			return actuator.Run(ctx, actuator.Config{Client: c, Logger: log, Room: room.name})
		})
		start("sensor-"+room.name, func(c client.Config, log *slog.Logger) error {
			source := sensor.Simulated(sensor.Simulation{Seed: uint64(i + 1), Ambient: room.ambient})
			return sensor.Run(ctx, sensor.Config{Client: c, Logger: log, Room: room.name, Source: source, Interval: o.interval})
		})
	}
	return clients.Wait()
}

// listenNear falls back to a free port on the same host.
func listenNear(address string, log *slog.Logger) (*broker.Broker, error) {
	wanted, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, config.Usagef("--listen: %w", err)
	}
	if !wanted.IP.IsLoopback() {
		return nil, config.Usagef("--listen %s: the demo has no users, so it stays on loopback; pipit-broker serves a network", address)
	}
	b, err := broker.Listen(broker.Config{Listen: address, Logger: log})
	if err == nil {
		return b, nil
	}
	wanted.Port = 0
	b, again := broker.Listen(broker.Config{Listen: wanted.String(), Logger: log})
	if again != nil {
		return nil, err
	}
	log.Warn("the port is taken, so other clients need --broker", "wanted", address, "broker", b.Addrs().Native)
	return b, nil
}
