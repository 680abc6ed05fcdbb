package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

const patience = 30 * time.Second

func TestBadSettingsAreNamed(t *testing.T) {
	for settings, want := range map[string]string{
		"low: 31":                               "band 31 to 30: low must not be above high",
		"low: warm":                             "such as 21.5 or 70F",
		"stale: 0s":                             "stale 0s: want a duration above zero",
		"renew: -1s":                            "renew -1s",
		"hysteresis: -1":                        "hysteresis -1",
		"{fahrenheit: yes, low: 68, high: 75}":  "write 68F or 68C",
		"rooms: [{name: a, unit: F, high: 75}]": `room "a": a band's end of 75`,
		"rooms: [{topic: t}]":                   "rooms[0]: the room has no name",
		"rooms: [{name: a}, {name: a}]":         "listed twice",
		"rooms: [{name: a, feild: t}]":          "rooms[0].feild",
		"rooms: [{name: a, unit: R}]":           `unknown unit "R"`,
		"rooms: [{name: a, match: id}]":         "write FIELD=VALUE",
		"rooms: [{name: a, stale: 0s}]":         `room "a": stale 0s`,
		"rooms: [{name: a, topic: a/#/b}]":      "# must be the last level",
		"rooms: [{name: a, topic: +/a}]":        "the room's own command/a",
	} {
		file := filepath.Join(t.TempDir(), "rooms.yaml")
		if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
			t.Fatal(err)
		}
		var stderr strings.Builder
		cmd := newCommand()
		cmd.SetOut(io.Discard)
		cmd.SetErr(&stderr)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		code := config.Execute(ended, cmd, []string{"--broker", testbroker.Start(t, broker.Config{}).Addr, "--config", file})
		if code != 2 || !strings.Contains(stderr.String(), want) || strings.Count(stderr.String(), "\n") != 1 {
			t.Errorf("%s: exit code %d with %q, want %q", settings, code, stderr.String(), want)
		}
	}
}
