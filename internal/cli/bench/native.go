package bench

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/pipit-iot/pipit/client"
)

const forgetTimeout = 5 * time.Second

// Native makes sessions with Pipit's own client.
type Native struct {
	// Config is for every session, except that Name is only a prefix and
	// Persistent applies only to subscribers.
	Config client.Config

	resends atomic.Uint64
}

// Resends counts the packets that sessions, now closed, had to send again.
func (n *Native) Resends() uint64 { return n.resends.Load() }

// Dial is a Dialer.
func (n *Native) Dial(ctx context.Context, role Role) (Conn, error) {
	config := n.Config
	config.Persistent = config.Persistent && role == Subscriber
	if config.Name != "" {
		config.Name += "-"
	}
	config.Name += uuid.NewString()
	session, err := client.Dial(ctx, config)
	if err != nil {
		return nil, err
	}
	return &nativeConn{Client: session, owner: n, config: config}, nil
}

type nativeConn struct {
	*client.Client
	owner    *Native
	config   client.Config
	received chan struct{} // closed when the receiving goroutine ends
}

func (c *nativeConn) Publish(ctx context.Context, topic string, payload []byte) error {
	return c.Enqueue(ctx, topic, payload)
}

func (c *nativeConn) Subscribe(ctx context.Context, filters []string, handle func([]byte)) error {
	c.received = make(chan struct{})
	go func() {
		defer close(c.received)
		// It ends with the client, whose error Close reports.
		_ = c.Receive(context.Background(), func(m client.Message) error {
			handle(m.Payload)
			return nil
		})
	}()
	return c.Client.Subscribe(ctx, filters...)
}

func (c *nativeConn) Close() error {
	status, failure := c.Status(), c.Err()
	c.owner.resends.Add(status.Resends)
	err := c.Client.Close()
	if c.received != nil {
		<-c.received
	}
	switch {
	case failure != nil:
		return failure
	case c.config.Persistent:
		return errors.Join(err, c.forget())
	}
	return err
}

// forget removes a persistent session from the broker, by taking its name for one that is not.
func (c *nativeConn) forget() error {
	ctx, cancel := context.WithTimeout(context.Background(), forgetTimeout)
	defer cancel()
	config := c.config
	config.Persistent = false
	session, err := client.Dial(ctx, config)
	if err != nil {
		return fmt.Errorf("the persistent session %s is left on the broker: %w", config.Name, err)
	}
	return session.Close()
}
