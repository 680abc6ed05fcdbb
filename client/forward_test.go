package client_test

import (
	"errors"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func TestOnlyWhatIsAcknowledgedLeavesAPersistentSession(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	config := client.Config{Name: "forwarder", Persistent: true}
	c := subscriber(t, b, config, "a")
	for _, payload := range []string{"1", "2", "3"} {
		publish(t, c, "a", payload)
	}
	var taken []client.Message
	for err := error(nil); len(taken) < 3; {
		if taken, err = c.Take(testbroker.Context(t), taken); err != nil {
			t.Fatal(err)
		}
	}
	c.Acknowledge(1)
	_ = c.Close() // nothing is queued
	expect(t, b.Client(config), "a 2", "a 3")
}

func TestSendGivesEachMessageItsOwnOutcome(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	c, watcher := b.Client(client.Config{}), subscriber(t, b, client.Config{}, "#")
	send := func(c *client.Client, topic string) client.Pending {
		pending, err := c.Send(testbroker.Context(t), topic, []byte("1"))
		if err != nil {
			t.Fatal(err)
		}
		return pending
	}
	first, denied, last := send(c, "a"), send(c, "$SYS/a"), send(c, "b")
	if first.Err() != nil || denied.Err() == nil || last.Err() != nil {
		t.Errorf("got %v, %v and %v", first.Err(), denied.Err(), last.Err())
	}
	expect(t, watcher, "a 1", "b 1")

	b.Stop()
	unsent := send(c, "c")
	if unsent.Withdraw(); !errors.Is(unsent.Err(), client.ErrClosed) {
		t.Errorf("a withdrawn message ended with %v", unsent.Err())
	}
}

func TestRetainAsPublished(t *testing.T) {
	for _, persistent := range []bool{false, true} {
		b := testbroker.Start(t, broker.Config{})
		c, plain := b.Client(client.Config{Persistent: persistent}), subscriber(t, b, client.Config{}, "a")
		publish(t, c, "a", "kept", client.Retain())
		for range 2 {
			if err := c.SubscribeWith(t.Context(), client.SubscribeOptions{RetainAsPublished: true}, "a"); err != nil {
				t.Fatal(err)
			}
		}
		long := string(noise(5000))
		publish(t, c, "a", long, client.Retain(), client.Expiry(time.Hour))
		publish(t, c, "a", "live")
		publish(t, c, "a", "", client.Retain())
		for i, m := range expect(t, c, "a kept", "a "+long, "a live", "a ") {
			if m.Retained != (i == 0) || m.PublishedRetained != (i%2 == 1) {
				t.Errorf("message %d came with Retained %v and PublishedRetained %v", i, m.Retained, m.PublishedRetained)
			}
		}
		if m := expect(t, plain, "a kept")[0]; m.Retained || m.PublishedRetained {
			t.Errorf("a plain subscriber got %+v", m)
		}
	}
}

func TestRetainAsPublishedNeedsANewBroker(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	relay := relayTo(t, b, simnet.Faults{})
	relay.SetDrop(hideOffers)
	err := b.Client(client.Config{Broker: relay.Addr()}).SubscribeWith(t.Context(), client.SubscribeOptions{RetainAsPublished: true}, "a")
	wantError(t, err, client.ErrUnsupported, "retain-as-published")
}
