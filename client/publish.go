package client

import (
	"cmp"
	"context"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// Option changes how one message is published.
type Option struct {
	retain      bool
	age, expiry time.Duration
	properties  *encodedProperties
}

// Retain has the broker keep the message for later subscribers, in place of the
// topic's last one. An empty payload clears it.
func Retain() Option { return Option{retain: true} }

// Aged says that the message was made so long ago, which subscribers see in
// Message.Age. Time spent in the client's own queue is added by itself.
func Aged(age time.Duration) Option { return Option{age: age} }

// Expiry has the message dropped once it is so old, wherever it then waits: in the
// client, in the broker, retained, or at a subscriber. Aged counts towards it. 0 is
// never, and with less the message has expired already.
func Expiry(expiry time.Duration) Option { return Option{expiry: expiry} }

// WithProperties gives the message a copy of p. The option can serve many messages.
func WithProperties(p Properties) Option { return Option{properties: p.encode()} }

// Publish sends a message, and returns once the broker has accepted it: it is
// queued for every subscriber, and on disk if it needs to be. If ctx ends first,
// a message that has not left yet never will; one that has may still arrive.
func (c *Client) Publish(ctx context.Context, topic string, payload []byte, options ...Option) error {
	call := endpoint.NewCall()
	if _, _, err := c.enqueue(ctx, topic, [][]byte{payload}, options, call); err != nil {
		return err
	}
	return c.await(ctx, call, c.deadlocks())
}

// Enqueue copies a message into the client's queue, and waits only while that is
// full. Queued messages share packets, so this is the way to publish many. Flush
// tells whether they were accepted.
func (c *Client) Enqueue(ctx context.Context, topic string, payload []byte, options ...Option) error {
	_, err := c.EnqueueAll(ctx, topic, [][]byte{payload}, options...)
	return err
}

// EnqueueAll is Enqueue for each of the payloads, and costs less for each. It stops at
// the first error, and returns how many were queued.
func (c *Client) EnqueueAll(ctx context.Context, topic string, payloads [][]byte, options ...Option) (queued int, err error) {
	for queued < len(payloads) && err == nil {
		var n int
		var state endpoint.SendState
		switch n, state, err = c.enqueue(ctx, topic, payloads[queued:], options, nil); state {
		case endpoint.Idle:
			c.flush() // a lone message should not wait for another goroutine
		case endpoint.Open:
			signal(c.work)
		}
		queued += n
	}
	return queued, err
}

// enqueue waits for room, and queues as many of the payloads as there is room for.
func (c *Client) enqueue(ctx context.Context, topic string, payloads [][]byte, options []Option, call *endpoint.Call) (n int, state endpoint.SendState, err error) {
	var m endpoint.Outgoing
	var properties *encodedProperties
	m.Topic = topic
	for _, option := range options {
		m.Retain, m.Age, m.Expiry = m.Retain || option.retain, m.Age+option.age, cmp.Or(option.expiry, m.Expiry)
		properties = cmp.Or(option.properties, properties)
	}
	if properties != nil {
		payloads = payloads[:1] // each is checked, and not under the lock
		if m.Properties, err = properties.with(payloads[0]); err != nil {
			return 0, endpoint.Blocked, err
		}
	}
	if err := ctx.Err(); err != nil {
		return 0, endpoint.Blocked, err
	}
	c.mu.Lock()
	made := c.clock.since(c.epoch)
	if m.Expiry != 0 {
		made = time.Since(c.epoch) // an expiry may be shorter than the clock is coarse
	}
	for err == nil && !c.endpoint.HasRoom() {
		err = c.wait(ctx, &c.room)
	}
	first := !c.endpoint.HasUnsent() // or else these leave with the Flush that an earlier one awaits
	for err == nil && n < len(payloads) && c.endpoint.HasRoom() {
		m.Payload = payloads[n]
		if err = c.endpoint.Enqueue(made, &m, call); err == nil {
			n++
		}
	}
	if state = endpoint.Blocked; first {
		state = c.endpoint.SendState()
	}
	c.mu.Unlock()
	return n, state, err
}

// Flush waits until the broker has answered for all that was queued before. It
// returns the first failure of an enqueued message since the last Flush;
// that is ErrExpired only if there was no other.
func (c *Client) Flush(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for last := c.endpoint.Queued(); c.endpoint.Settled() < last; {
		if err := c.wait(ctx, &c.progress); err != nil {
			return err
		}
	}
	return c.endpoint.TakeFailure()
}
