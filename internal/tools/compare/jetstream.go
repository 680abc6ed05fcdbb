package main

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/internal/cli/bench"
)

const (
	streamName = "bench"
	// jetStreamWindow is how many messages may await their acknowledgement, and how many one pull asks for.
	jetStreamWindow = 4000
)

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

// createStream gives the stream the settings of the one that Pipit's brokers share.
func createStream(ctx context.Context, address string) error {
	c, err := dialJetStream(address)
	if err != nil {
		return err
	}
	_, err = c.stream.CreateStream(ctx, jetstream.StreamConfig{
		Name: streamName, Subjects: []string{bench.DefaultLoad().Prefix + ".>"}, Storage: jetstream.FileStorage,
		AllowAtomicPublish: true, AllowRollup: true, AllowMsgTTL: true,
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

// pipelinedConn uses a stream at its fastest: it publishes without waiting, and
// reads through an ordered consumer, which acknowledges nothing.
type pipelinedConn struct {
	*natsConn
	stream    jetstream.JetStream
	consuming jetstream.ConsumeContext
	refusal   atomic.Pointer[error]
}

func pipelinedDialer(address string) bench.Dialer {
	return func(context.Context, bench.Role) (bench.Conn, error) {
		core, err := dialNATS(address)
		if err != nil {
			return nil, err
		}
		c := &pipelinedConn{natsConn: core}
		c.stream, err = jetstream.New(core.conn, jetstream.WithPublishAsyncMaxPending(jetStreamWindow),
			jetstream.WithPublishAsyncErrHandler(func(_ jetstream.JetStream, _ *nats.Msg, err error) { c.refusal.Store(&err) }))
		if err != nil {
			return nil, errors.Join(err, core.Close())
		}
		return c, nil
	}
}

func (c *pipelinedConn) Publish(_ context.Context, topic string, payload []byte) error {
	_, err := c.stream.PublishAsync(c.subjectOf(topic), bytes.Clone(payload), jetstream.WithStallWait(stallTimeout))
	return err
}

func (c *pipelinedConn) Flush(ctx context.Context) error {
	select {
	case <-c.stream.PublishAsyncComplete():
	case <-ctx.Done():
	}
	if refusal := c.refusal.Load(); refusal != nil {
		return *refusal
	}
	return ctx.Err()
}

func (c *pipelinedConn) Subscribe(ctx context.Context, filters []string, handle func([]byte)) error {
	config := jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverNewPolicy}
	for _, filter := range filters {
		config.FilterSubjects = append(config.FilterSubjects, c.subjectOf(filter))
	}
	consumer, err := c.stream.OrderedConsumer(ctx, streamName, config)
	if err != nil {
		return err
	}
	c.consuming, err = consumer.Consume(func(m jetstream.Msg) { handle(m.Data()) }, jetstream.PullMaxMessages(jetStreamWindow))
	return err
}

func (c *pipelinedConn) Close() error {
	if c.consuming != nil {
		c.consuming.Stop()
	}
	return c.natsConn.Close()
}
