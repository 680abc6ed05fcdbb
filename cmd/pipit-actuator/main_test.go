package main

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestWrongUsage(t *testing.T) {
	t.Setenv("PIPIT_BROKER", testbroker.Start(t, broker.Config{}).Addr)
	roletest.ExpectWrongUsage(t, command, map[string]string{
		"":                           "--room",
		"--room +":                   "leave out /",
		"--room r --lease 0":         "--lease 0s",
		"--room r --min-off=-1s":     "--min-off -1s",
		"--room r --exec=":           "--exec is empty",
		"--room r --heat-topic a/#":  "filters only",
		"--room r --cool-feedback a": "no topic to switch it",
	})
}

func TestAPlugIsSwitchedUntilTheLeaseEnds(t *testing.T) {
	tb := testbroker.Start(t, broker.Config{})
	controller := tb.Client(client.Config{})
	plug := roletest.Watch(t, controller, "plug")
	cmd, stdout, stderr := command(), roletest.NewOutput(), roletest.NewOutput()
	cmd.SetOut(stdout)
	cmd.SetErr(stderr)
	program := roletest.Go(t, func(ctx context.Context) error {
		if code := config.Execute(ctx, cmd, strings.Fields("--room r --lease 1s --cool-topic plug --on 1 --off 0 --broker "+tb.Addr)); code != 0 {
			return fmt.Errorf("exit %d", code)
		}
		return nil
	})
	stderr.Through(t, "ready")
	if err := controller.Publish(t.Context(), "command/r", []byte("lower_temperature")); err != nil {
		t.Fatal(err)
	}
	plug.Expect("plug 0", "plug 1", "plug 0")
	stdout.Through(t, "state/r idle\nstate/r cooling\nstate/r idle\n")
	stderr.Through(t, "the lease ran out")
	if err := program.Stop(); err != nil {
		t.Error(err)
	}
}
