package commands

import (
	"context"
	"crypto/tls"
	"os"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/cmd/pipit/internal/bridge"
	"github.com/pipit-iot/pipit/internal/certs"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/wire"
)

type bridgeOptions struct {
	bridge.Config
	local, remote bridgeSide
}

// bridgeSide holds the flags of one broker.
type bridgeSide struct{ side, url, user, ca, cert, key string }

func bridgeCommand() *cobra.Command {
	o := bridgeOptions{local: bridgeSide{side: "local"}, remote: bridgeSide{side: "remote"}}
	cmd := &cobra.Command{
		Use:   "bridge",
		Short: "Copy topics between a local broker and a far one",
		Long: `Copy topics between a local broker and a far one. Each may be Pipit or any broker of MQTT 5.

A message stays with its own broker until the other has acknowledged it, so a cut link
loses nothing. But what has waited for over --max-age may arrive under bridge/NAME/late/,
so that it switches nothing on. One filter may be in both directions, and does not loop.
The retained topic bridge/NAME/state says online or offline on both brokers.`,
		Example: `  pipit bridge --local mqtt://127.0.0.1 --remote pipit://hub.example --name barn --out 'tele/#' --in 'cmnd/#'
  PIPIT_REMOTE_PASSWORD=... pipit bridge --remote pipits://hub.example --remote-user barn \
      --name barn --prefix barn --out '#' --in '#'`,
		RunE: config.Run(o.run),
	}
	flags := cmd.Flags()
	o.local.register(flags, "pipit://"+wire.DefaultAddress)
	o.remote.register(flags, "")
	flags.StringVar(&o.Name, "name", "", "the `name` under which both brokers keep the bridge's messages")
	flags.StringArrayVar(&o.Out, "out", nil, "copy the topics of this `filter` from local to remote; repeatable")
	flags.StringArrayVar(&o.In, "in", nil, "copy the topics of this `filter` from remote to local; repeatable")
	flags.StringVar(&o.Prefix, "prefix", "", "put these `levels` before each topic on the remote broker; filters leave them out")
	flags.DurationVar(&o.MaxAge, "max-age", time.Minute, "an older message for MQTT subscribers, who cannot see its age, goes under bridge/NAME/late/; 0 for never")
	config.SizeVar(flags, &o.Buffer, "buffer", 64<<20, "how much may wait in memory from each MQTT broker")
	flags.DurationVar(&o.KeepAlive, "keepalive", 10*time.Second, "how often an idle bridge shows that it is alive")
	clientflags.WindowVar(flags, &o.Window, client.AutoWindow)
	flags.BoolVar(&o.AllowCleartextPassword, "allow-cleartext-password", false, "send a password to another machine even without pipits:// or mqtts://")
	return cmd
}

func (s *bridgeSide) register(flags *pflag.FlagSet, url string) {
	flags.StringVar(&s.url, s.side, url, "the "+s.side+" broker's `URL`: pipit://, pipits://, mqtt:// or mqtts://")
	flags.StringVar(&s.user, s.side+"-user", "", "log in there as this `user`, with the password in "+bridge.PasswordVariable(s.side))
	flags.StringVar(&s.ca, s.side+"-ca", "", "trust the authorities in this `file` there, in place of the system's")
	flags.StringVar(&s.cert, s.side+"-cert", "", "log in there with the certificate in this `file`")
	flags.StringVar(&s.key, s.side+"-key", "", "`file` with the private key of --"+s.side+"-cert")
}

func (s *bridgeSide) broker() (b bridge.Broker, err error) {
	b = bridge.Broker{URL: s.url, User: s.user, TLS: &tls.Config{}}
	variable := bridge.PasswordVariable(s.side)
	if s.user != "" {
		b.Password = os.Getenv(variable)
	}
	switch {
	case s.user != "" && b.Password == "" && s.cert == "":
		return b, config.Usagef("--%s-user %s has no password: put it in %s", s.side, s.user, variable)
	case (s.cert == "") != (s.key == ""):
		return b, config.Usagef("--%s-cert and --%[1]s-key go together: pipit cert --client makes both", s.side)
	case s.ca+s.cert != "" && !b.Encrypted():
		return b, config.Usagef("--%s-ca and --%[1]s-cert need encryption: start --%[1]s with pipits:// or mqtts://", s.side)
	}
	if s.ca != "" {
		if b.TLS.RootCAs, err = certs.LoadPool(s.ca); err != nil {
			return b, config.Usagef("--%s-ca: %w", s.side, err)
		}
	}
	if s.cert != "" {
		pair, err := certs.LoadPair(s.cert, s.key)
		if err != nil {
			return b, config.Usagef("--%s-cert and --%[1]s-key: %w", s.side, err)
		}
		b.TLS.Certificates = []tls.Certificate{pair}
	}
	return b, nil
}

func (o *bridgeOptions) run(ctx context.Context, env config.Env) (err error) {
	if o.Local, err = o.local.broker(); err != nil {
		return err
	}
	if o.Remote, err = o.remote.broker(); err != nil {
		return err
	}
	if err := o.Check(); err != nil {
		return config.Usagef("%w", err)
	}
	o.Logger = env.Log
	return bridge.Run(ctx, o.Config)
}
