package client

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// Take is Receive for a program that passes messages on, and is done with each only
// later. It waits for messages, and appends them to batch. They are not handled until
// Acknowledge says so, and the broker sends more only while few are outstanding.
//
// Take skips nothing: a message that has expired meanwhile has an ExpiresIn below 0.
// Use either Take or Receive on one client.
func (c *Client) Take(ctx context.Context, batch []Message) ([]Message, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.endpoint.Taken() == c.endpoint.Waiting() || c.reporting || c.endpoint.HasEvents() {
		if err := c.wait(ctx, &c.arrival); err != nil {
			return batch, err
		}
	}
	now := time.Since(c.epoch)
	for range min(c.endpoint.Waiting()-c.endpoint.Taken(), receiveBatch) {
		in := c.endpoint.Take()
		m := Message{Topic: in.Topic, Payload: in.Payload, Retained: in.Retained, PublishedRetained: in.PublishedRetained}
		if age := now - in.Made; age >= time.Second {
			m.Age = age
		}
		if in.Expires() {
			if m.ExpiresIn = in.Left(now); m.ExpiresIn == 0 {
				m.ExpiresIn = -1
			}
		}
		if in.Extra != nil {
			m.Properties = decodeProperties(in.Extra.Properties)
		}
		batch = append(batch, m)
	}
	return batch, nil
}

// Acknowledge marks the oldest count of the messages from Take as handled. The next run
// of a persistent client gets the others again. It does not wait.
func (c *Client) Acknowledge(count int) {
	c.mu.Lock()
	news := c.endpoint.Handled(min(max(count, 0), c.endpoint.Taken()))
	c.mu.Unlock()
	if news {
		signal(c.work)
	}
}

// Pending is a message from Send, on its way to the broker.
type Pending struct {
	client *Client
	call   *endpoint.Call
}

// Send is Enqueue for a caller that needs each message's own outcome.
func (c *Client) Send(ctx context.Context, topic string, payload []byte, options ...Option) (Pending, error) {
	call := endpoint.NewCall()
	if _, _, err := c.enqueue(ctx, topic, [][]byte{payload}, options, call); err != nil {
		return Pending{}, err
	}
	signal(c.work)
	return Pending{c, call}, nil
}

// HasRoom reports that the next Send or Enqueue would not wait.
func (c *Client) HasRoom() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.endpoint.HasRoom()
}

// Done is closed once the message was accepted or has failed.
func (p Pending) Done() <-chan struct{} { return p.call.Done }

// Err waits for Done, and returns what Publish would have.
func (p Pending) Err() error {
	<-p.call.Done
	return p.call.Err
}

// Withdraw fails the message with ErrClosed. If it has begun to leave, that happens
// only once a new session shows that the broker has not accepted it.
func (p Pending) Withdraw() {
	p.client.mu.Lock()
	defer p.client.mu.Unlock()
	p.client.endpoint.Withdraw(p.call)
	signal(p.client.work)
}

// ReconnectIn sets when a client that has lost its session tries again. One that was
// closed as too slow can so stay away, where it holds nobody back, until it can take more.
func (c *Client) ReconnectIn(pause time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endpoint.Postpone(time.Now().Add(pause))
	signal(c.work)
}
