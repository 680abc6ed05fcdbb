package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/internal/cli/bench"
)

const (
	streamName   = "bench"
	flushTimeout = time.Minute
)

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

// jetStreamConn publishes to a stream on disk, and reads it as a durable consumer.
type jetStreamConn struct {
	*natsConn
	stream    jetstream.JetStream
	consumer  string
	consuming jetstream.ConsumeContext
}

func dialJetStream(address string) (*jetStreamConn, error) {
	c, err := dialNATS(address)
	if err != nil {
		return nil, err
	}
	stream, err := jetstream.New(c.conn, jetstream.WithDefaultTimeout(flushTimeout))
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return &jetStreamConn{natsConn: c, stream: stream}, nil
}

func jetStreamDialer(address string) bench.Dialer {
	return func(context.Context, bench.Role) (bench.Conn, error) { return dialJetStream(address) }
}

func createStream(ctx context.Context, address string) error {
	c, err := dialJetStream(address)
	if err != nil {
		return err
	}
	_, err = c.stream.CreateStream(ctx, jetstream.StreamConfig{
		Name: streamName, Subjects: []string{bench.DefaultLoad().Prefix + ".>"}, Storage: jetstream.FileStorage,
	})
	return errors.Join(err, c.Close())
}

// Publish waits for the acknowledgement, as every durable load does anyway.
func (c *jetStreamConn) Publish(ctx context.Context, topic string, payload []byte) error {
	_, err := c.stream.Publish(ctx, c.subjectOf(topic), payload)
	return err
}

func (c *jetStreamConn) Flush(context.Context) error { return nil }

func (c *jetStreamConn) Subscribe(ctx context.Context, filters []string, handle func([]byte)) error {
	config := jetstream.ConsumerConfig{
		Durable: strings.TrimPrefix(nats.NewInbox(), nats.InboxPrefix), AckPolicy: jetstream.AckAllPolicy, MaxAckPending: -1,
	}
	for _, filter := range filters {
		config.FilterSubjects = append(config.FilterSubjects, c.subjectOf(filter))
	}
	consumer, err := c.stream.CreateConsumer(ctx, streamName, config)
	if err != nil {
		return err
	}
	c.consumer = config.Durable
	c.consuming, err = consumer.Consume(func(m jetstream.Msg) {
		handle(m.Data())
		_ = m.Ack() // a failure shows as a repeat, or in Close
	})
	return err
}

func (c *jetStreamConn) Close() (err error) {
	if c.consuming != nil {
		c.consuming.Stop()
		err = c.stream.DeleteConsumer(context.Background(), streamName, c.consumer)
	}
	return errors.Join(err, c.natsConn.Close())
}
