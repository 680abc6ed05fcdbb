package hunt

import (
	"cmp"
	"context"
	"sync"

	"github.com/pipit-iot/pipit/client"
)

type nativeConn struct {
	config    client.Config
	client    *client.Client
	end       context.CancelFunc
	receiving sync.WaitGroup
}

func dialNative(ctx context.Context, b Broker, who identity, box *inbox) (_ conn, err error) {
	lifetime, end := context.WithCancel(context.Background())
	config := client.Config(b)
	config.Name, config.Persistent = who.name, who.persistent
	if who.offlineOn != "" {
		config.Will = &client.Will{Topic: who.offlineOn, Payload: []byte(offline), Retain: true}
	}
	connected := false
	config.OnEvent = func(event client.Event) {
		if connected = connected || event.Kind == client.Connected; connected && event.Kind == client.Disconnected {
			box.lose(lifetime, who, event.Broker, cmp.Or(event.Err, client.ErrClosed))
		}
	}
	c := &nativeConn{config: config, end: end}
	if c.client, err = client.Dial(ctx, config); err != nil {
		end()
		return nil, err
	}
	c.receiving.Go(func() {
		box.lose(lifetime, who, b.Broker, c.client.Receive(lifetime, func(m client.Message) error {
			box.deliver(lifetime, m.Topic, m.Payload, m.Retained)
			return nil
		}))
	})
	return c, nil
}

func (c *nativeConn) subscribe(ctx context.Context, topic string) error {
	return c.client.Subscribe(ctx, topic)
}

func (c *nativeConn) publish(ctx context.Context, m message) error {
	if m.retained {
		return c.client.Publish(ctx, m.topic, []byte(m.payload), client.Retain())
	}
	return c.client.Publish(ctx, m.topic, []byte(m.payload))
}

func (c *nativeConn) close() {
	c.end()
	c.receiving.Wait()
	c.client.Close()
}

// crash has no connection to drop, so the broker would notice only after the
// keep-alive. Taking the name over for a moment has the will published now.
func (c *nativeConn) crash(ctx context.Context) {
	c.end()
	c.receiving.Wait()
	c.client.Abort()
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	c.config.Will, c.config.OnEvent = nil, nil
	if ctx.Err() != nil {
		return
	}
	if successor, err := client.Dial(ctx, c.config); err == nil {
		successor.Close()
	}
}
