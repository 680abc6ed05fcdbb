package client

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// condition is a sync.Cond that a select can wait on. It is guarded by Client.mu.
type condition struct{ changed chan struct{} }

func (c *condition) broadcast() (anyone bool) {
	if anyone = c.changed != nil; anyone {
		close(c.changed)
		c.changed = nil
	}
	return anyone
}

// wait lets go of mu until on is broadcast. It fails if ctx or the client ends.
func (c *Client) wait(ctx context.Context, on *condition) error {
	if err := c.endpoint.Err(); err != nil {
		return err
	}
	if on.changed == nil {
		on.changed = make(chan struct{})
	}
	changed, started := on.changed, time.Now()
	c.mu.Unlock()
	select {
	case <-changed:
		c.mu.Lock()
		return nil
	case <-ctx.Done():
		c.mu.Lock()
		return c.explain(ctx, time.Since(started))
	}
}

// await sends what is queued, and waits for the outcome of call.
func (c *Client) await(ctx context.Context, call *endpoint.Call) error {
	started := time.Now()
	c.flush()
	select {
	case <-call.Done:
		return call.Err
	case <-ctx.Done():
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case <-call.Done:
		return call.Err
	default:
		c.endpoint.Withdraw(call)
		c.signal() // what it held up can go on
		return c.explain(ctx, time.Since(started))
	}
}
