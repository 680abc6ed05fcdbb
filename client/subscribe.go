package client

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/pipit-iot/pipit/internal/topic"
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
// remain. A message that matches several filters comes once. Filters are taken
// as they stand: to join a group, use SubscribeWith.
func (c *Client) Subscribe(ctx context.Context, filters ...string) error {
	_, err := c.request(ctx, wire.RecordSubscribe, filters...)
	return err
}

// SubscribeOptions change what a subscription brings. They hold through reconnects.
type SubscribeOptions struct {
	// NoLocal leaves out the messages that this client publishes.
	NoLocal bool
	// Group shares the messages with the other clients that give this name and the same
	// filter: each message goes to one of them. A group gets no retained messages, and
	// cannot be NoLocal. Its name holds no /, + or #. What is queued for a member that
	// leaves goes to no other; only a Persistent one gets it on its return.
	Group string
	// RetainAsPublished is for a client that keeps a copy of the retained messages. It sets
	// Message.PublishedRetained, and brings the kept messages only if the session did not
	// have the filter yet.
	RetainAsPublished bool
}

// Filter returns the name of the subscription to filter, for Unsubscribe and
// Mux.Handle. In a group that is $share/GROUP/FILTER.
func (o SubscribeOptions) Filter(filter string) string {
	if o.Group == "" {
		return filter
	}
	return topic.SharePrefix + o.Group + "/" + filter
}

// Check reports what SubscribeWith would refuse, and contacts nobody.
func (o SubscribeOptions) Check(filters ...string) error {
	if strings.ContainsAny(o.Group, "/+#") {
		return fmt.Errorf("%w: the name of the group %.80q holds /, + or #", ErrInvalidTopic, o.Group)
	}
	for _, filter := range filters {
		if o.Group != "" && strings.HasPrefix(filter, topic.SharePrefix) {
			return fmt.Errorf("%w %.80q: it names a group, and so cannot be in the group %.80q", ErrInvalidTopic, filter, o.Group)
		}
		if err := cmp.Or(topic.CheckFilter(filter), endpoint.CheckSubscription(o.Filter(filter), o.NoLocal)); err != nil {
			return err
		}
	}
	return nil
}

// SubscribeWith is Subscribe with options, which replace any that the filters had.
// A filter may also name its group itself, as $share/GROUP/FILTER.
func (c *Client) SubscribeWith(ctx context.Context, options SubscribeOptions, filters ...string) error {
	if err := options.Check(filters...); err != nil {
		return err
	}
	names := make([]string, len(filters))
	for i, filter := range filters {
		names[i] = options.Filter(filter)
	}
	var flags wire.Flags
	if options.NoLocal {
		flags |= wire.FlagNoLocal
	}
	if options.RetainAsPublished {
		flags |= wire.FlagRetainAsPublished
	}
	_, err := c.ask(ctx, func() ([]*endpoint.Call, error) { return c.endpoint.SubscribeWith(flags, names...) })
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
func (c *Client) request(ctx context.Context, kind wire.RecordType, texts ...string) ([]Topic, error) {
	return c.ask(ctx, func() ([]*endpoint.Call, error) { return c.endpoint.Request(kind, texts...) })
}

// ask calls queue under mu, and waits for the answers to its calls.
func (c *Client) ask(ctx context.Context, queue func() ([]*endpoint.Call, error)) (topics []Topic, err error) {
	var calls []*endpoint.Call
	if err = ctx.Err(); err == nil {
		c.mu.Lock()
		calls, err = queue()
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
