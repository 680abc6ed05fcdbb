// Package testbroker runs a real broker on loopback for the length of a test.
package testbroker

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
)

// AnyPort is a loopback address on a free port.
const AnyPort = "127.0.0.1:0"

// patience is long, because it only ends a test that has already failed.
const patience = 60 * time.Second

// Broker is a running broker.
type Broker struct {
	*broker.Broker
	// Addr is the native protocol's address.
	Addr string

	t      testing.TB
	config broker.Config
	stop   func()
}

// Start runs a broker until the test ends. Listen is AnyPort by default.
func Start(t testing.TB, config broker.Config) *Broker {
	t.Helper()
	c := &config
	c.Listen = cmp.Or(c.Listen, AnyPort)
	for _, address := range []*string{&c.Listen, &c.DTLS, &c.MQTT, &c.MQTTS, &c.MQTTWS, &c.MQTTWSS, &c.MQTTSN, &c.MHP, &c.Tags, &c.HTTP} {
		if *address == AnyPort {
			*address = Reserve(t)
		}
	}
	b := &Broker{t: t, config: config}
	b.start()
	t.Cleanup(b.Stop)
	return b
}

func (b *Broker) start() {
	b.t.Helper()
	running, err := broker.Listen(b.config)
	// A process that another test is just starting holds a copy of a closed socket until its exec.
	for tries := 0; errors.Is(err, syscall.EADDRINUSE) && tries < 100; tries++ {
		time.Sleep(10 * time.Millisecond)
		running, err = broker.Listen(b.config)
	}
	if err != nil {
		b.t.Fatal(err)
	}
	b.Broker, b.Addr = running, running.Addrs().Native

	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- running.Run(ctx) }()
	b.stop = func() {
		cancel()
		if err := <-ended; err != nil {
			b.t.Errorf("the broker failed: %v", err)
		}
	}
}

// Stop stops the broker, if it is running, and waits for it.
func (b *Broker) Stop() {
	if b.stop != nil {
		b.stop()
		b.stop = nil
	}
}

// Restart stops the broker, and starts another on the same addresses.
func (b *Broker) Restart() {
	b.t.Helper()
	b.Stop()
	b.start()
}

// Client returns a connected client that is closed when the test ends. Its
// Broker is this one by default.
func (b *Broker) Client(config client.Config) *client.Client {
	b.t.Helper()
	config.Broker = cmp.Or(config.Broker, b.Addr)
	c, err := client.Dial(Context(b.t), config)
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { _ = c.Close() }) // a test that cares about what is queued flushes
	return c
}

// Context ends with the test, or when it has plainly hung.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// Take returns the client's next count messages.
func Take(t testing.TB, c *client.Client, count int) []client.Message {
	t.Helper()
	ctx, cancel := context.WithCancel(Context(t))
	defer cancel()
	var messages []client.Message
	err := c.Receive(ctx, func(m client.Message) error {
		if messages = append(messages, m); len(messages) == count {
			cancel()
		}
		return nil
	})
	if len(messages) < count {
		t.Fatalf("got %d of %d messages: %v", len(messages), count, err)
	}
	return messages
}
