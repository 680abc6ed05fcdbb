// Package clientflags owns the flags that every client program shares, and
// turns them into a client.Config. It knows no program's own flags.
package clientflags

import (
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/wire"
)

// A password is no flag, because other users can read a command line.
const passwordVariable = "PIPIT_PASSWORD"

// Flags holds the values of the shared flags.
type Flags struct {
	broker, name, user string
	keepAlive          time.Duration
	window             int
	security
}

// Register defines the shared flags.
func (f *Flags) Register(flags *pflag.FlagSet) {
	flags.StringVar(&f.broker, "broker", wire.DefaultAddress, "the broker's `address`: host:port, pipit:// or pipits://; several, comma-separated, to fail over")
	flags.StringVar(&f.name, "name", "", "this client's `name` at the broker (default a new UUID)")
	flags.DurationVar(&f.keepAlive, "keepalive", 10*time.Second, "how often an idle client shows that it is alive")
	WindowVar(flags, &f.window, 1)
	flags.StringVar(&f.user, "user", "", "log in as this `user`, with the password in "+passwordVariable)
	f.register(flags)
}

// Config returns the settings of a client that logs its connection events to env.Log.
func (f *Flags) Config(env config.Env) (client.Config, error) {
	return f.CheckedBy(client.Config.Check, env)
}

// CheckedBy is Config for a program that takes other addresses too.
func (f *Flags) CheckedBy(check func(client.Config) error, env config.Env) (client.Config, error) {
	password := os.Getenv(passwordVariable)
	switch {
	case f.broker == "":
		return client.Config{}, config.Usagef("--broker is empty: give an address such as %s", wire.DefaultAddress)
	case strings.Contains(f.broker, "@"): // not quoted, because it may hold a password
		return client.Config{}, config.Usagef("--broker takes no login: use --user and %s", passwordVariable)
	case strings.Trim(f.broker, "0123456789") == "":
		return client.Config{}, config.Usagef("--broker %s has no host: write 127.0.0.1:%s for this machine", f.broker, f.broker)
	case f.keepAlive <= 0:
		return client.Config{}, config.Usagef("--keepalive %s: want a duration above zero, such as 10s", f.keepAlive)
	case f.window == 0:
		return client.Config{}, config.Usagef("--window 0: want 1 or more, or auto")
	case f.user != "" && password == "" && f.cert == "":
		return client.Config{}, config.Usagef("--user %s has no password: put it in %s", f.user, passwordVariable)
	case f.user == "":
		password = "" // it was exported for another program, so this broker must not see it
	}
	settings, err := f.secure(env, client.Config{
		Broker: f.broker, Name: f.name, KeepAlive: f.keepAlive, Window: f.window,
		User: f.user, Password: password,
		OnEvent: func(event client.Event) { logEvent(env.Log, event) },
	})
	if err != nil {
		return client.Config{}, err
	}
	if err := check(settings); err != nil {
		return client.Config{}, config.Usagef("%w", err)
	}
	return settings, nil
}

func logEvent(log *slog.Logger, event client.Event) {
	switch event.Kind {
	case client.Connected:
		log.Info("connected", "broker", event.Broker)
	case client.Disconnected:
		log.Warn("disconnected", "broker", event.Broker, "cause", event.Err)
	case client.MessagesLost:
		log.Warn("messages lost", "broker", event.Broker, "count", event.Lost)
	case client.LossyUnsupported:
		log.Warn("the broker is too old for lossy subscriptions: messages are dropped here instead, so a slow link still holds publishers back", "broker", event.Broker)
	}
}
