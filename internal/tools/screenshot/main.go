// Screenshot draws the real dashboard as an SVG on standard output. It runs a
// broker and three simulated rooms, and pipit-dashboard inside tmux.
//
//	go run ./internal/tools/screenshot > docs/dashboard.svg
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/sensor"
)

const columns, rows = 128, 34

// The rooms drift towards these temperatures: one below the band, one above, one inside.
var ambients = map[string]float64{"attic": 32, "kitchen": 12, "study": 22}

func main() {
	var after time.Duration
	cmd := &cobra.Command{
		Use:     "screenshot",
		Short:   "Draw the running dashboard as an SVG",
		Example: "  go run ./internal/tools/screenshot > docs/dashboard.svg",
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			screen, err := stage(ctx, after)
			if err != nil {
				return err
			}
			_, err = io.WriteString(env.Stdout, drawSVG(screen, columns, rows))
			return err
		}),
	}
	cmd.Flags().DurationVar(&after, "after", time.Minute, "how long the dashboard runs first")
	config.Main(cmd)
}

// stage runs the rooms for as long as it takes to photograph their dashboard.
func stage(ctx context.Context, after time.Duration) (screen string, err error) {
	folder, err := os.MkdirTemp("", "pipit-screenshot")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(folder)
	program := filepath.Join(folder, "pipit-dashboard")
	if _, err := output(ctx, "go", "build", "-o", program, "github.com/pipit-iot/pipit/cmd/pipit-dashboard"); err != nil {
		return "", err
	}
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		return "", err
	}
	connection := client.Config{Broker: b.Addrs().Native}

	// The broker outlives the rooms, so that they can sign off.
	serving, stopServing := context.WithCancel(ctx)
	served := make(chan error)
	go func() { served <- b.Run(serving) }()
	defer func() {
		stopServing()
		err = errors.Join(err, <-served)
	}()

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	for room, ambient := range ambients {
		source := sensor.Simulated(sensor.Simulation{Ambient: ambient})
		group.Go(func() error { return sensor.Run(ctx, sensor.Config{Client: connection, Room: room, Source: source}) })
		group.Go(func() error { return actuator.Run(ctx, actuator.Config{Client: connection, Room: room}) })
	}
	group.Go(func() (err error) {
		defer stop()
		screen, err = photograph(ctx, filepath.Join(folder, "tmux"), after,
			program, "--broker", connection.Broker, "--low", "20", "--high", "24", "--hysteresis", "2")
		return err
	})
	err = group.Wait()
	return screen, err
}

// photograph returns what a command shows, escape sequences included, once it has
// run for a while and a room is heating.
func photograph(ctx context.Context, socket string, after time.Duration, command ...string) (string, error) {
	tmux := func(ctx context.Context, args ...string) (string, error) {
		return output(ctx, "tmux", append([]string{"-u", "-S", socket, "-f", os.DevNull}, args...)...)
	}
	start := []string{
		"set-option", "-g", "window-style", "bg=" + background, ";",
		"new-session", "-d", "-x", strconv.Itoa(columns), "-y", strconv.Itoa(rows),
		"env", "-u", "NO_COLOR", "-u", "TMUX", "TERM=xterm-256color", "COLORTERM=truecolor",
	}
	if _, err := tmux(ctx, append(start, command...)...); err != nil {
		return "", err
	}
	defer tmux(context.WithoutCancel(ctx), "kill-server") //nolint:errcheck // it fails only if the server has already gone
	for range 30 {
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(after):
		}
		if screen, err := tmux(ctx, "capture-pane", "-p", "-e", "-N"); err != nil || strings.Contains(screen, "heating") {
			return screen, err
		}
		after = time.Second
	}
	return "", errors.New("the dashboard never showed a room heating")
}

func output(ctx context.Context, name string, args ...string) (string, error) {
	out, err := exec.CommandContext(ctx, name, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", name, err, out)
	}
	return string(out), nil
}
