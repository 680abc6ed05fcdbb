package client_test

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

var described = client.Properties{
	UTF8: true, ContentType: "text/plain", ResponseTopic: "back", CorrelationData: []byte{0, 0xff},
	User: []client.UserProperty{{"z", "1"}, {"a", ""}, {"z", "2"}},
}

// hideOffers gives unknown tags to what a HELLO offers, as an old broker sees it.
func hideOffers(_ simnet.Direction, datagram []byte) (drop bool) {
	if is(wire.TypeHello, datagram) {
		hello, _ := wire.ParseOptions(datagram[wire.HeaderSize:])
		at := bytes.LastIndex(datagram, (&wire.Options{Lossy: hello.Lossy, Features: hello.Features}).Append(nil))
		if datagram[at] = 200; hello.Lossy {
			datagram[at+2] = 201
		}
	}
	return false
}

func wantError(t *testing.T, err, want error, words string) {
	t.Helper()
	if !errors.Is(err, want) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %v with %q", err, want, words)
	}
}

func TestPropertiesAndExpiryCrossABadLink(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	relay := relayTo(t, b, simnet.Faults{Loss: 0.1, Duplicate: 0.1, Reorder: 0.1})
	c := subscriber(t, b, client.Config{Broker: relay.Addr(), Window: 8}, "a")
	largest := client.Properties{CorrelationData: noise(wire.MaxProperties - 3)}
	for _, properties := range []client.Properties{described, largest} {
		for _, payload := range []string{"", "21.4", strings.Repeat("0123456789°", 450)} {
			publish(t, c, "a", payload, client.WithProperties(properties), client.Expiry(time.Hour), client.Aged(time.Minute))
			publish(t, c, "a", "plain")
			got := expect(t, c, "a "+payload, "a plain")
			if left := got[0].ExpiresIn; !reflect.DeepEqual(got[0].Properties, &properties) || left > 59*time.Minute || left < 58*time.Minute {
				t.Errorf("%d bytes came with %v left, and %.200v", len(payload), left, got[0].Properties)
			}
			if got[1].Properties != nil || got[1].ExpiresIn != 0 {
				t.Errorf("a plain message came as %+v", got[1])
			}
		}
	}
}

func TestBadPropertiesNeverLeave(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{Limits: broker.Limits{Message: 20_000}}), testbroker.Context(t)
	c := subscriber(t, b, client.Config{}, "a")
	send := func(size int, p client.Properties) error {
		return c.Publish(ctx, "a", make([]byte, size), client.WithProperties(p))
	}
	wantError(t, send(0, client.Properties{ResponseTopic: "a/#"}), client.ErrInvalidProperties, "wildcard")
	wantError(t, send(0, client.Properties{User: []client.UserProperty{{"\xff", ""}}}), client.ErrInvalidProperties, "UTF-8")
	wantError(t, send(0, client.Properties{User: []client.UserProperty{{"note", "a\nb"}}}), client.ErrInvalidProperties, "U+000A")
	wantError(t, send(0, client.Properties{ContentType: strings.Repeat("x", 1<<16)}), client.ErrTooLarge, "16384")
	wantError(t, send(19_999, client.Properties{UTF8: true}), client.ErrTooLarge, "20001")
	wantError(t, client.Config{Will: &client.Will{Topic: "a", Properties: client.Properties{ContentType: "\x00"}}}.Check(), client.ErrInvalidProperties, "will")
	wantError(t, c.Publish(ctx, "a", []byte{0xff}, client.WithProperties(described)), client.ErrInvalidProperties, "marked as UTF-8")
	must(t, send(19_998, client.Properties{UTF8: true}))
	if got := testbroker.Take(t, c, 1)[0]; len(got.Payload) != 19_998 || c.Status().Reconnects > 0 {
		t.Errorf("%d bytes came, with %+v", len(got.Payload), c.Status())
	}
}

func TestAMessageExpiresInTheOutbox(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	c := subscriber(t, b, client.Config{Persistent: true}, "a")
	stale := []client.Option{client.Aged(time.Minute), client.Expiry(time.Second)}
	wantError(t, c.Publish(ctx, "a", nil, stale...), client.ErrExpired, "")
	must(t, c.Enqueue(ctx, "a", []byte("1")))
	must(t, c.Enqueue(ctx, "a", nil, client.Expiry(-1)))
	must(t, c.Enqueue(ctx, "a", []byte("2")))
	wantError(t, c.Flush(ctx), client.ErrExpired, "")
	expect(t, c, "a 1", "a 2")

	must(t, c.Enqueue(ctx, "a", nil, stale...))
	must(t, c.Enqueue(ctx, "$SYS/a", nil))
	wantError(t, c.Flush(ctx), client.ErrDenied, "")
	if expired := c.Status().Expired; expired != 3 {
		t.Errorf("%d are counted", expired)
	}
}

func TestAMessageExpiresBehindASlowHandler(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	c := subscriber(t, b, client.Config{Persistent: true}, "a")
	publish(t, c, "a", "first")
	publish(t, c, "a", "brief", client.Expiry(300*time.Millisecond))
	must(t, c.Subscribe(ctx, "answered/after/both/have/come"))
	err := c.Receive(ctx, func(m client.Message) error {
		if string(m.Payload) != "first" {
			return errors.New(string(m.Payload))
		}
		if m.More {
			t.Error("it is promised a message that may never come")
		}
		time.Sleep(350 * time.Millisecond)
		return c.Publish(ctx, "a", []byte("last"))
	})
	if err.Error() != "last" || c.Status().Expired != 1 {
		t.Errorf("got %v, with %+v", err, c.Status())
	}
}

func TestAWillHasPropertiesAndAnExpiry(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	watcher := subscriber(t, b, client.Config{}, "gone")
	b.Client(client.Config{KeepAlive: 100 * time.Millisecond, Will: &client.Will{Topic: "gone", Properties: described, Expiry: time.Hour}}).Abort()
	if got := expect(t, watcher, "gone ")[0]; !reflect.DeepEqual(got.Properties, &described) || got.ExpiresIn < 59*time.Minute {
		t.Errorf("got %+v", got)
	}
}

func TestSubscriptionOptionsOutliveARestart(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	workers := client.SubscribeOptions{Group: "workers"}
	one, two := subscriber(t, b, client.Config{}, "end"), subscriber(t, b, client.Config{}, "end")
	must(t, one.SubscribeWith(ctx, workers, "n"))
	must(t, two.SubscribeWith(ctx, client.SubscribeOptions{}, "$share/workers/n"))
	must(t, one.SubscribeWith(ctx, client.SubscribeOptions{NoLocal: true}, "chat"))
	b.Restart()
	for _, c := range []*client.Client{one, two} {
		must(t, c.Subscribe(ctx, "end")) // answered after the others
	}
	publish(t, one, "chat", "own")
	publish(t, two, "chat", "other")
	expect(t, one, "chat other")

	const total = 100
	must(t, count(ctx, two, 0, total))
	must(t, one.Unsubscribe(ctx, workers.Filter("n")))
	must(t, count(ctx, two, total, total+10))
	publish(t, two, "end", "")
	seen := map[int]int{}
	for _, c := range []*client.Client{one, two} {
		last, errEnd := -1, errors.New("end")
		var mux client.Mux
		must(t, mux.Handle("end", func(client.Message) error { return errEnd }))
		must(t, mux.Handle(workers.Filter("n"), func(m client.Message) error {
			n, _ := strconv.Atoi(string(m.Payload))
			if n <= last || n >= total && c == one {
				t.Errorf("%d came after %d", n, last)
			}
			last, seen[n] = n, seen[n]+1
			return nil
		}))
		if err := c.Receive(ctx, mux.Dispatch); !errors.Is(err, errEnd) || last < 0 {
			t.Errorf("a member ended at %d, with %v", last, err)
		}
	}
	for n := range total + 10 {
		if seen[n] != 1 {
			t.Errorf("%d came %d times", n, seen[n])
		}
	}
}

func TestBadSubscriptionOptionsNameTheirFault(t *testing.T) {
	for _, tt := range []struct {
		options       client.SubscribeOptions
		filter, words string
	}{
		{client.SubscribeOptions{Group: "a/b"}, "n", "holds /"},
		{client.SubscribeOptions{Group: "g"}, "", "empty"},
		{client.SubscribeOptions{Group: "g"}, "$share/h/n", "names a group"},
		{client.SubscribeOptions{Group: "g", NoLocal: true}, "n", "no-local"},
		{client.SubscribeOptions{}, "$share/g", "want $share/GROUP/FILTER"},
	} {
		wantError(t, tt.options.Check(tt.filter), client.ErrInvalidTopic, tt.words)
	}
}

func TestAnOldBrokerIsNamedAndGetsNothingItWouldMisread(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	relay := relayTo(t, b, simnet.Faults{})
	relay.SetDrop(hideOffers)
	c, err := client.New(client.Config{Broker: relay.Addr()})
	must(t, err)
	defer c.Close()
	wantError(t, c.Publish(ctx, "a", nil, client.Expiry(time.Hour)), client.ErrUnsupported, relay.Addr()+" is too old for expiry")
	wantError(t, c.Enqueue(ctx, "a", nil, client.WithProperties(described)), client.ErrUnsupported, "properties")
	wantError(t, c.SubscribeWith(ctx, client.SubscribeOptions{Group: "g"}, "a"), client.ErrUnsupported, "groups")
	wantError(t, c.SubscribeWith(ctx, client.SubscribeOptions{NoLocal: true}, "a"), client.ErrUnsupported, "no-local")
	must(t, c.Subscribe(ctx, "a"))

	_, err = client.Dial(ctx, client.Config{Broker: relay.Addr(), Name: "n", Will: &client.Will{Topic: "a", Payload: []byte("will"), Expiry: time.Hour}})
	wantError(t, err, client.ErrUnsupported, "the will")
	// Had that session been left open, taking its name would publish its will.
	publish(t, b.Client(client.Config{Name: "n"}), "a", "bare", client.WithProperties(described))
	if got := expect(t, c, "a bare")[0]; got.Properties != nil {
		t.Errorf("got %+v", got.Properties)
	}
}

func TestAMemberThatComesBackToAnOldBrokerEnds(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	relay := relayTo(t, b, simnet.Faults{})
	c := b.Client(client.Config{Broker: relay.Addr()})
	must(t, c.SubscribeWith(ctx, client.SubscribeOptions{Group: "g"}, "a"))
	relay.SetDrop(hideOffers)
	b.Restart()
	wantError(t, c.Receive(ctx, func(client.Message) error { return context.Canceled }), client.ErrUnsupported, "subscribing again")
}
