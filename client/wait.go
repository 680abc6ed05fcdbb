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

// next is closed by the next broadcast.
func (c *condition) next() <-chan struct{} {
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	return c.changed
}

// wait lets go of mu until on is broadcast. It fails if ctx or the client ends, or
// in a deadlock.
func (c *Client) wait(ctx context.Context, on *condition) error {
	if err := c.endpoint.Err(); err != nil {
		return err
	}
	changed, deadlock, started := on.next(), c.deadlock.next(), time.Now()
	c.mu.Unlock()
	select {
	case <-changed:
	case <-deadlock:
	case <-ctx.Done():
		c.mu.Lock()
		return c.explain(ctx, time.Since(started))
	}
	if c.mu.Lock(); deadlock != c.deadlock.changed && on != &c.arrival {
		return ErrInboxFull
	}
	return nil
}

// deadlocks returns a channel that the next deadlock closes.
func (c *Client) deadlocks() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.deadlock.next()
}

// await sends what is queued, and waits for the outcome of call.
func (c *Client) await(ctx context.Context, call *endpoint.Call, deadlock <-chan struct{}) error {
	started := time.Now()
	c.flush()
	select {
	case <-call.Done:
		return call.Err
	case <-deadlock:
	case <-ctx.Done():
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case <-call.Done:
		return call.Err
	default:
		c.endpoint.Withdraw(call)
		signal(c.work) // what it held up can go on
		if ctx.Err() == nil {
			return ErrInboxFull
		}
		return c.explain(ctx, time.Since(started))
	}
}
