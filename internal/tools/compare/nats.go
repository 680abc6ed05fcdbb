package main

import (
	"context"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pipit-iot/pipit/internal/cli/bench"
)

const flushTimeout = time.Minute

var toSubject = strings.NewReplacer("/", ".", "+", "*")

// natsConn is core NATS, which acknowledges nothing.
type natsConn struct {
	conn           *nats.Conn
	topic, subject string // the last one used, to spare NATS the cost of translating
}

func dialNATS(address string) (*natsConn, error) {
	conn, err := nats.Connect("nats://"+address, nats.NoReconnect(), nats.Timeout(startTimeout))
	return &natsConn{conn: conn}, err
}

func natsDialer(address string) bench.Dialer {
	return func(context.Context, bench.Role) (bench.Conn, error) { return dialNATS(address) }
}

func (c *natsConn) subjectOf(topic string) string {
	if topic != c.topic {
		c.topic, c.subject = topic, toSubject.Replace(topic)
	}
	return c.subject
}

func (c *natsConn) Publish(_ context.Context, topic string, payload []byte) error {
	return c.conn.Publish(c.subjectOf(topic), payload)
}

func (c *natsConn) Flush(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	return c.conn.FlushWithContext(ctx)
}

func (c *natsConn) Subscribe(ctx context.Context, filters []string, handle func([]byte)) error {
	for _, filter := range filters {
		subscription, err := c.conn.Subscribe(c.subjectOf(filter), func(m *nats.Msg) { handle(m.Data) })
		if err != nil {
			return err
		}
		if err := subscription.SetPendingLimits(-1, -1); err != nil {
			return err
		}
	}
	return c.Flush(ctx)
}

func (c *natsConn) Close() error {
	defer c.conn.Close()
	return c.conn.LastError()
}
