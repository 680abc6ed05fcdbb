package main

import (
	"os"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

func (s *settings) registerNATS(flags *pflag.FlagSet) {
	n, d := &s.NATS, broker.DefaultNATS()
	flags.StringVar(&n.URL, "nats", "", "share messages and state with other brokers through the NATS JetStream at this `URL`; several, comma-separated")
	flags.StringVar(&n.Site, "nats-site", d.Site, "`name` that tells groups of brokers on one NATS apart, and begins their subjects")
	flags.IntVar(&n.Replicas, "nats-replicas", 0, "how many NATS servers keep the stream (a new one: 3 on a NATS cluster, else 1)")
	config.SizeVar(flags, &n.History, "nats-history", d.History, "size of the stream above which its oldest messages go")
	flags.StringVar(&n.User, "nats-user", "", "`user` to log in to NATS as, with PIPIT_NATS_PASSWORD; or set PIPIT_NATS_TOKEN")
	flags.StringVar(&n.Credentials, "nats-creds", "", "NATS credentials `file`")
	flags.StringVar(&n.CA, "nats-ca", "", "`file` of the authority that signed NATS's certificate; turns TLS on")
	flags.StringVar(&n.Cert, "nats-cert", "", "client certificate `file` to show NATS")
	flags.StringVar(&n.Key, "nats-key", "", "`file` with that certificate's private key")
	flags.DurationVar(&n.Lease, "nats-lease", d.Lease, "how long a broker may be silent before the others take it for dead")
	flags.DurationVar(&n.Outage, "nats-outage", d.Outage, "how long this broker keeps its clients while it cannot use NATS")
	flags.DurationVar(&n.Wait, "nats-wait", d.Wait, "how long to wait for NATS at the start")
}

// readNATSSecrets takes what has no flags, since other users can read a command line.
func (s *settings) readNATSSecrets() {
	if s.NATS.URL != "" {
		s.NATS.Password, s.NATS.Token = os.Getenv("PIPIT_NATS_PASSWORD"), os.Getenv("PIPIT_NATS_TOKEN")
	}
}
