package dashboard

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/dashboard/internal/traffic"
)

// An observer follows all topics for the Topics pane. It has a lossy session of its
// own, so that a flood neither waits for it nor queues in front of the rooms' messages.
type observer struct {
	client    *client.Client
	following atomic.Bool // while it is not, the pane shows what the controller gets

	mu      sync.Mutex
	traffic traffic.Table
}

func newObserver(config client.Config, report func(problem string)) (o *observer, err error) {
	if config.Name != "" {
		config.Name += "-topics"
	}
	// One packet at a time cannot crowd the rooms' messages off a narrow link.
	config.Lossy, config.Window, config.Will = true, 1, nil
	config.OnEvent = func(event client.Event) {
		if event.Kind == client.LossyUnsupported {
			report("the broker is too old for lossy subscriptions: the Topics pane may slow publishers down")
		}
	}
	o = &observer{}
	o.client, err = client.New(config)
	return o, err
}

// run returns when ctx ends, or with the reason why it cannot follow all topics.
func (o *observer) run(ctx context.Context, subscribed func()) error {
	if err := o.client.Subscribe(ctx, "#"); err != nil {
		return err
	}
	o.following.Store(true)
	defer o.following.Store(false)
	subscribed()
	return o.client.Receive(ctx, func(m client.Message) error {
		o.record(m)
		return nil
	})
}

func (o *observer) record(m client.Message) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.traffic.Record(m.Topic, m.Payload, time.Now().Add(-m.Age), m.Retained)
}
