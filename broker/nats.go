package broker

import (
	"context"
	"crypto/tls"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared/cluster"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// NATS makes a broker one of several that act as one, through NATS JetStream. It
// is off unless URL is given. A zero field takes its default.
type NATS struct {
	URL string // several, comma-separated, to fail over
	// Site tells groups of brokers on one NATS apart. It begins every subject.
	Site string
	// Replicas is how many NATS servers keep the stream. By default an existing
	// stream stays as it is, and a new one has 3 on a NATS cluster, else 1.
	Replicas int
	// History is the size of the stream above which its oldest messages go.
	History int64

	User, Password, Token string
	Credentials           string      // a .creds file
	CA, Cert, Key         string      // PEM files
	TLS                   *tls.Config // in place of those files; turns TLS on

	Lease  time.Duration // how long a broker may write nothing before it is taken for dead
	Outage time.Duration // how long a broker keeps its clients while it cannot use NATS
	Wait   time.Duration // how long Listen waits for NATS
}

// DefaultNATS returns the settings that apply unless they are set.
func DefaultNATS() NATS { return NATS(cluster.DefaultConfig()) }

func (b *Broker) joinCluster(ctx context.Context, config route.Config) error {
	node, err := cluster.Join(ctx, cluster.Config(b.config.NATS), config)
	if err != nil {
		return err
	}
	b.router, b.route, b.site = node.Router(), node.Run, node
	b.cleanups = append(b.cleanups, node.Close)
	return nil
}
