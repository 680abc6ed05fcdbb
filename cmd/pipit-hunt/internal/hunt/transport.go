package hunt

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/client"
)

// answerTimeout is how long a broker may take over anything.
const answerTimeout = 10 * time.Second

// A Broker is a native client's settings, whose address may also be mqtt:// or mhp://.
type Broker client.Config

// Check reports an address that cannot be used.
func (b Broker) Check() error {
	_, _, err := b.transport()
	return err
}

type dialer func(ctx context.Context, b Broker, who identity, box *inbox) (conn, error)

func (b Broker) transport() (dial dialer, address string, err error) {
	scheme, address, found := strings.Cut(b.Broker, "://")
	address = strings.TrimSuffix(address, "/")
	_, _, portErr := net.SplitHostPort(address)
	switch scheme = strings.ToLower(scheme); {
	case !found || scheme == "pipit" || scheme == "pipits":
		return dialNative, b.Broker, client.Config(b).Check()
	case address == "":
		return nil, "", fmt.Errorf("broker %q: give host:port after the scheme", b.Broker)
	case scheme == "mqtt" && portErr != nil:
		return dialMQTT, net.JoinHostPort(strings.Trim(address, "[]"), "1883"), nil
	case scheme == "mqtt":
		return dialMQTT, address, nil
	case scheme == "mhp" && portErr != nil:
		return nil, "", fmt.Errorf("broker %q: MHP has no usual port, so write mhp://host:port", b.Broker)
	case scheme == "mhp":
		return dialMHP, address, nil
	}
	return nil, "", fmt.Errorf("broker %q: use pipit://, pipits://, mqtt:// or mhp://", b.Broker)
}

func (b Broker) retains() bool { return !strings.HasPrefix(strings.ToLower(b.Broker), "mhp://") }

// name stays within the 23 letters and digits that every MQTT broker must accept.
func (b Broker) name(role string) string {
	if b.Name != "" {
		return b.Name
	}
	return role + rand.Text()[:12]
}

func (b Broker) dial(ctx context.Context, who identity, box *inbox) (conn, error) {
	dial, address, err := b.transport()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	b.Broker = address
	return dial(ctx, b, who, box)
}

// An identity is who a connection is at the broker.
type identity struct {
	name       string
	offlineOn  string // the topic of a retained will of "offline", if any
	persistent bool
}

type message struct {
	topic, payload string
	retained       bool
}

// A conn is one connection over any of the transports. It does not reconnect:
// it tells its inbox that it was lost.
type conn interface {
	subscribe(ctx context.Context, topic string) error
	publish(ctx context.Context, m message) error
	close()
	crash(ctx context.Context) // ends it with no goodbye, so that the will is published
}

// subscribe waits for each subscription before it asks for the next.
func subscribe(ctx context.Context, c conn, topics ...string) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	for _, topic := range topics {
		if err := c.subscribe(ctx, topic); err != nil {
			return fmt.Errorf("subscribing to %s: %w", topic, err)
		}
	}
	return nil
}

func publish(ctx context.Context, c conn, m message) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	if err := c.publish(ctx, m); err != nil {
		return fmt.Errorf("publishing on %s: %w", m.topic, err)
	}
	return nil
}

// An inbox gathers what one or more connections receive, and the first loss of one.
type inbox struct {
	messages chan message
	lost     chan error
}

func newInbox() *inbox { return &inbox{make(chan message, 1024), make(chan error, 1)} }

// deliver waits for room until the connection's lifetime ends.
func (b *inbox) deliver(lifetime context.Context, topic string, payload []byte, retained bool) {
	const longest = 256 // far more than any of the game's payloads
	select {
	case b.messages <- message{topic, string(payload[:min(len(payload), longest)]), retained}:
	case <-lifetime.Done():
	}
}

// lose says nothing of a connection that was ended on purpose.
func (b *inbox) lose(lifetime context.Context, who identity, address string, cause error) {
	if lifetime.Err() != nil {
		return
	}
	if errors.Is(cause, io.EOF) {
		cause = errors.New("it closed the connection")
	}
	select {
	case b.lost <- fmt.Errorf("%s lost the broker at %s: %w", who.name, address, cause):
	default:
	}
}

// untilSilence hands on messages until none has come for a while.
func (b *inbox) untilSilence(ctx context.Context, silence time.Duration, hear func(message) error) error {
	for {
		select {
		case m := <-b.messages:
			if err := hear(m); err != nil {
				return err
			}
		case err := <-b.lost:
			return cmp.Or(b.drain(hear), err)
		case <-time.After(silence):
			if len(b.messages) == 0 {
				return nil
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// drain hands on what has already come. A broker may hang up right after the victory.
func (b *inbox) drain(hear func(message) error) (err error) {
	for err == nil && len(b.messages) > 0 {
		err = hear(<-b.messages)
	}
	return err
}
