package client

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

const (
	receiveBatch = 256
	// shortBatch is one whose messages are each timed exactly.
	shortBatch = 16
)

// Message is what a subscriber gets.
type Message struct {
	Topic   string
	Payload []byte // may be kept
	// Retained marks a kept message that comes because of a new subscription.
	Retained bool
	// Age is how long ago the message was made, with the time that it spent in
	// queues, in resends or retained. It needs no synchronised clocks. Under a
	// second counts as 0.
	Age time.Duration
	// More says that another message is waiting, so output need not be flushed yet.
	More bool
	// Properties is nil if the message has none. It may be kept.
	Properties *Properties
	// ExpiresIn is what is left of the message's expiry, or 0 if it has none. A message
	// that expires while it waits for the handler is skipped.
	ExpiresIn time.Duration
	// PublishedRetained marks a live message that its publisher had the broker retain.
	// Only a subscription with RetainAsPublished sets it.
	PublishedRetained bool
}

// Receive calls handle for each message, in order and in the caller's goroutine,
// until ctx ends, handle fails or the client ends; it returns that error. handle
// may publish and subscribe. A slow handler slows the publishers down, unless
// the client is Lossy.
//
// A handler may publish to its own filters, or to a client that answers it. While
// the broker holds the client back, up to 128 MiB of messages are taken in to wait
// for the handler. Beyond that, or a persistent session's backlog, a call that waits
// for the broker fails with ErrInboxFull.
//
// A message for which handle fails is not handled: the next Receive gets it
// again, and so does the next run of a persistent client. One Receive runs at a
// time, and others wait for it.
func (c *Client) Receive(ctx context.Context, handle func(Message) error) error {
	select {
	case c.receiveTurn <- struct{}{}:
		defer func() { <-c.receiveTurn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	defer c.reportHandled()
	batch, messages, slow := make([]endpoint.Incoming, receiveBatch), make([]Message, receiveBatch), newClockTimer()
	defer slow.timer.Stop()
	for {
		n, more, err := c.nextBatch(ctx, batch)
		if err == nil {
			prepare(messages, batch[:n], more)
			err = c.handleBatch(ctx, batch[:n], messages, slow, handle)
		}
		clear(batch[:n])
		if clear(messages[:n]); err != nil {
			return err
		}
	}
}

func (c *Client) nextBatch(ctx context.Context, batch []endpoint.Incoming) (n int, more bool, err error) {
	c.reportHandled()
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.endpoint.Waiting() == 0 || c.reporting || c.endpoint.HasEvents() {
		if err := c.wait(ctx, &c.arrival); ctx.Err() != nil {
			return 0, false, ctx.Err()
		} else if err != nil {
			if c.endpoint.Waiting() == 0 {
				return 0, false, err
			}
			break // what was acknowledged is still handled
		}
	}
	n = c.endpoint.Peek(batch)
	return n, c.endpoint.Lasts(n), nil
}

// prepare fills in ahead what does not depend on the time. A Message is too wide for
// registers, and copying one that was just written stalls the processor.
func prepare(messages []Message, batch []endpoint.Incoming, more bool) {
	for i := len(batch) - 1; i >= 0; i-- {
		m, in := &messages[i], &batch[i]
		m.Topic, m.Payload, m.Retained, m.PublishedRetained, m.More = in.Topic, in.Payload, in.Retained, in.PublishedRetained, more
		more = !in.Expires() // or it might never come
	}
}

func (c *Client) handleBatch(ctx context.Context, batch []endpoint.Incoming, messages []Message, slow *clockTimer, handle func(Message) error) error {
	var now time.Duration
	for i := range batch {
		if err := ctx.Err(); err != nil {
			return err
		}
		if c.closed.Load() {
			return ErrClosed
		}
		if i > 0 && slow.hasFired() {
			c.reportHandled() // so that the broker sees a slow handler make progress
			now = time.Since(c.epoch)
		} else if i == 0 || len(batch) <= shortBatch {
			now = time.Since(c.epoch)
		}
		m, in := &messages[i], &batch[i]
		if age := now - in.Made; age >= time.Second {
			m.Age = age
		}
		if in.Extra != nil && !c.addExtra(m, in) {
			c.expired.Add(1)
		} else if err := handle(*m); err != nil {
			return err
		}
		c.handled.Add(1)
	}
	return nil
}

// addExtra reports false if the message has expired.
func (c *Client) addExtra(m *Message, in *endpoint.Incoming) (live bool) {
	if in.Expires() {
		if m.ExpiresIn = in.Left(time.Since(c.epoch)); m.ExpiresIn <= 0 {
			return false
		}
	}
	m.Properties = decodeProperties(in.Extra.Properties)
	return true
}

func (c *Client) reportHandled() {
	c.mu.Lock()
	news := c.settleHandled()
	c.mu.Unlock()
	if news {
		c.flush()
	}
}

// settleHandled needs mu, and reports whether the broker needs to hear of it.
func (c *Client) settleHandled() (news bool) { return c.endpoint.Handled(int(c.handled.Swap(0))) }
