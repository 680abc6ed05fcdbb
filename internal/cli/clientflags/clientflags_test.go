package clientflags

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

const secret = "hunter2"

func configure(t *testing.T, env config.Env, line string) (client.Config, error) {
	t.Helper()
	var f Flags
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	f.Register(flags)
	if err := flags.Parse(strings.Fields(line)); err != nil {
		t.Fatal(err)
	}
	return f.Config(env)
}

func TestFlagsReachTheConfig(t *testing.T) {
	t.Setenv(passwordVariable, secret)
	got, err := configure(t, config.Env{}, "--broker a:1,b:2 --name n --keepalive 3s --window 8 --user ann")
	if err != nil || got.Broker != "a:1,b:2" || got.Name != "n" || got.KeepAlive != 3*time.Second || got.Window != 8 ||
		got.User != "ann" || got.Password != secret {
		t.Errorf("got %+v, %v", got, err)
	}
	got, err = configure(t, config.Env{}, "")
	if err != nil || got.Broker != "127.0.0.1:50001" || got.Window != 1 || got.Password != "" {
		t.Errorf("by default got %+v, %v", got, err)
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	t.Setenv(passwordVariable, "")
	for line, want := range map[string]string{
		"--broker=":      "--broker is empty",
		"--keepalive 0s": "--keepalive 0s",
		"--broker 50001": "write 127.0.0.1:50001",
		"--window 0":     "--window 0",
		"--user ann":     passwordVariable,
		"--broker pipit://ann:" + secret + "@a:1": "--broker takes no login",
	} {
		if _, err := configure(t, config.Env{}, line); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func TestTheClientsErrorsNameFlags(t *testing.T) {
	t.Setenv(passwordVariable, secret)
	if _, err := configure(t, config.Env{}, "--broker 192.0.2.1 --user ann"); err == nil || !strings.HasSuffix(err.Error(), "or --allow-cleartext-password") {
		t.Errorf("got %v", err)
	}
}

func TestEventsAreLogged(t *testing.T) {
	var logs strings.Builder
	got, err := configure(t, config.Env{Log: slog.New(slog.NewTextHandler(&logs, nil))}, "")
	if err != nil {
		t.Fatal(err)
	}
	for want, event := range map[string]client.Event{
		"INFO msg=connected broker=a:1":               {Kind: client.Connected, Broker: "a:1"},
		"WARN msg=disconnected broker=a:1 cause=gone": {Kind: client.Disconnected, Broker: "a:1", Err: errors.New("gone")},
		`WARN msg="messages lost" broker=a:1 count=7`: {Kind: client.MessagesLost, Broker: "a:1", Lost: 7},
	} {
		if got.OnEvent(event); !strings.Contains(logs.String(), want) {
			t.Errorf("no %q in:\n%s", want, &logs)
		}
	}
}
