// Package role owns what long-running roles such as the sensor and the actuator
// do alike with their client: wait for a broker that is not there yet, and notice
// each new connection. It knows nothing of any role's topics.
package role

import (
	"context"
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/client"
)

// warnAfter is how long a missing broker goes unmentioned.
const warnAfter = 2 * time.Second

// A Client is a client.Client whose connections can be waited for.
type Client struct {
	*client.Client
	// Connected holds a token after each connection, until its one reader takes it.
	Connected chan struct{}

	broker string
	log    *slog.Logger
}

// Connect starts a client, which connects in the background.
func Connect(config client.Config, log *slog.Logger) (*Client, error) {
	c := &Client{Connected: make(chan struct{}, 1), broker: config.Broker, log: log}
	onEvent := config.OnEvent
	config.OnEvent = func(event client.Event) {
		if onEvent != nil {
			onEvent(event)
		}
		if event.Kind == client.Connected {
			Signal(c.Connected)
		}
	}
	var err error
	if c.Client, err = client.New(config); err != nil {
		return nil, err
	}
	return c, nil
}

// AwaitBroker returns once the client is connected, however long that takes.
func (c *Client) AwaitBroker(ctx context.Context) error {
	warn := time.After(warnAfter)
	for !c.Status().Connected {
		select {
		case <-c.Connected:
		case <-warn:
			c.log.Warn("waiting for the broker: is pipit-broker running there?", "broker", c.broker)
		case <-c.Done():
			return c.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Signal leaves a token in a channel with room for one, unless one is there.
func Signal(tokens chan<- struct{}) {
	select {
	case tokens <- struct{}{}:
	default:
	}
}
