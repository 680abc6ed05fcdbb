package client

import (
	"context"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
	"github.com/pipit-iot/pipit/wire"
)

// Topic is an entry in the broker's table.
type Topic struct {
	ID   uint64
	Name string
	// Status is the broker's answer to CreateTopic: "created" or "already exists".
	Status string
}

// Subscribe asks for the messages that match any of the filters, and returns once
// the broker has them. In a filter, + stands for one level and # for all that
// remain. A message that matches several filters comes once.
func (c *Client) Subscribe(ctx context.Context, filters ...string) error {
	_, err := c.request(ctx, wire.RecordSubscribe, filters...)
	return err
}

// Unsubscribe removes filters. Messages that are already on their way still come.
func (c *Client) Unsubscribe(ctx context.Context, filters ...string) error {
	_, err := c.request(ctx, wire.RecordUnsubscribe, filters...)
	return err
}

// CreateTopic returns a topic's id, and fails if the client may not publish to
// it. Publishing does this by itself.
func (c *Client) CreateTopic(ctx context.Context, name string) (Topic, error) {
	topics, err := c.request(ctx, wire.RecordCreate, name)
	if err != nil {
		return Topic{}, err
	}
	return topics[0], nil
}

// Topics lists the broker's topics that match filter, in order of name.
func (c *Client) Topics(ctx context.Context, filter string) ([]Topic, error) {
	return c.request(ctx, wire.RecordList, filter)
}

// request sends one record for each text, all at once, and waits for all answers.
func (c *Client) request(ctx context.Context, kind wire.RecordType, texts ...string) (topics []Topic, err error) {
	var calls []*endpoint.Call
	if err = ctx.Err(); err == nil {
		c.mu.Lock()
		calls, err = c.endpoint.Request(kind, texts...)
		c.mu.Unlock()
	}
	deadlock := c.deadlocks()
	for _, call := range calls {
		if failure := c.await(ctx, call, deadlock); failure == nil {
			for _, t := range call.Topics {
				topics = append(topics, Topic(t))
			}
		} else if err == nil {
			err = failure
		}
	}
	return topics, err
}
