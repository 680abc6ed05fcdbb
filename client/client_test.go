package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func subscriber(t *testing.T, b *testbroker.Broker, config client.Config, filters ...string) *client.Client {
	t.Helper()
	c := b.Client(config)
	must(t, c.Subscribe(testbroker.Context(t), filters...))
	return c
}

func publish(t *testing.T, c *client.Client, topic, payload string, options ...client.Option) {
	t.Helper()
	must(t, c.Publish(testbroker.Context(t), topic, []byte(payload), options...))
}

// expect takes the next messages, each written "topic payload".
func expect(t *testing.T, c *client.Client, want ...string) []client.Message {
	t.Helper()
	messages := testbroker.Take(t, c, len(want))
	for i, m := range messages {
		if got := m.Topic + " " + string(m.Payload); got != want[i] {
			t.Fatalf("message %d is %.60q, want %.60q", i, got, want[i])
		}
	}
	return messages
}

// count publishes the numbers from first up to end on the topic n.
func count(ctx context.Context, c *client.Client, first, end int) error {
	for i := first; i < end; i++ {
		if err := c.Enqueue(ctx, "n", strconv.AppendInt(nil, int64(i), 10)); err != nil {
			return err
		}
	}
	return c.Flush(ctx)
}

func expectCount(t *testing.T, c *client.Client, first, end int) {
	t.Helper()
	var want []string
	for i := first; i < end; i++ {
		want = append(want, "n "+strconv.Itoa(i))
	}
	expect(t, c, want...)
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func TestOverlappingFiltersGiveOneCopy(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	c := subscriber(t, b, client.Config{}, "a/+", "a/#", "a/b", "end")
	publish(t, c, "a/b", "once")
	publish(t, c, "other", "never")
	must(t, c.Unsubscribe(testbroker.Context(t), "a/+", "a/#", "a/b"))
	publish(t, c, "a/b", "too late")
	publish(t, c, "end", "")
	expect(t, c, "a/b once", "end ")
}

func TestIPv6(t *testing.T) {
	probe, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		t.Skip("this machine has no IPv6 loopback")
	}
	must(t, probe.Close())
	c := subscriber(t, testbroker.Start(t, broker.Config{Listen: "[::1]:0"}), client.Config{}, "t")
	publish(t, c, "t", "six")
	expect(t, c, "t six")
}

func TestPayloadsAroundEveryBoundaryArriveWhole(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	sizes := []int{0, 1, 127, 128, 2309, 2310, 2311, 200_000}
	for size := 1150; size <= 1201; size++ {
		sizes = append(sizes, size)
	}
	for _, window := range []int{1, 64} {
		c := subscriber(t, b, client.Config{Window: window}, "t")
		for _, size := range sizes {
			publish(t, c, "t", string(noise(size)))
			if got := testbroker.Take(t, c, 1)[0].Payload; !bytes.Equal(got, noise(size)) {
				t.Fatalf("window %d: %d bytes arrived as %d others", window, size, len(got))
			}
		}
		must(t, c.Close())
	}
}

func TestRetainedMessageIsMarkedAndKeepsItsAge(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	live := subscriber(t, b, client.Config{}, "#")
	publish(t, live, "kept", "old", client.Retain(), client.Aged(time.Hour))
	publish(t, live, "cleared", "x", client.Retain())
	publish(t, live, "cleared", "", client.Retain())
	if m := expect(t, live, "kept old")[0]; m.Retained || m.Age < time.Hour {
		t.Errorf("the live copy is %+v", m)
	}
	late := subscriber(t, b, client.Config{}, "#")
	publish(t, live, "end", "")
	if m := expect(t, late, "kept old", "end ")[0]; !m.Retained || m.Age < time.Hour || m.Age > 2*time.Hour {
		t.Errorf("the retained copy is %+v", m)
	}
}

func TestWillFollowsACrashButNotAGoodbye(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	watcher := subscriber(t, b, client.Config{}, "will")
	withWill := func(payload string) *client.Client {
		return b.Client(client.Config{KeepAlive: time.Second, Will: &client.Will{Topic: "will", Payload: []byte(payload)}})
	}
	must(t, withWill("polite").Close())
	withWill("crashed").Abort()
	expect(t, watcher, "will crashed")
}

func TestTopicsHaveOneIDAndAreListed(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	first, err := b.Client(client.Config{}).CreateTopic(ctx, "room/b")
	must(t, err)
	c := b.Client(client.Config{})
	again, err := c.CreateTopic(ctx, "room/b")
	must(t, err)
	if first.Status != "created" || again.Status != "already exists" || first.ID != again.ID {
		t.Errorf("created %+v, then %+v", first, again)
	}
	want := []string{"room/b"}
	for i := range 500 {
		want = append(want, fmt.Sprintf("room/c%03d", i))
		must(t, c.Enqueue(ctx, want[i+1], nil))
	}
	publish(t, c, "elsewhere", "")
	topics, err := c.Topics(ctx, "room/+")
	must(t, err)
	var got []string
	for _, topic := range topics {
		got = append(got, topic.Name)
	}
	if !slices.Equal(got, want) {
		t.Errorf("listed %d topics, want %d in order", len(got), len(want))
	}
}

func TestEverNewTopicsAreForgottenInTime(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	sub, pub := subscriber(t, b, client.Config{Window: 64}, "#"), b.Client(client.Config{Window: 64})
	var want []string
	for i := range 70_000 {
		must(t, pub.Enqueue(ctx, strconv.Itoa(i), nil))
		want = append(want, strconv.Itoa(i)+" ")
	}
	must(t, pub.Flush(ctx))
	expect(t, sub, want...)
}

func TestErrorsCanBeToldApartAndLeaveTheClientUsable(t *testing.T) {
	b := testbroker.Start(t, broker.Config{Limits: broker.Limits{Message: 5000, Subscriptions: 1, Retained: 2000, Levels: 3}})
	c, ctx := subscriber(t, b, client.Config{}, "t"), testbroker.Context(t)
	for _, tt := range []struct {
		err, want error
		names     string
	}{
		{c.Publish(ctx, "a/+", nil), client.ErrInvalidTopic, "filters only"},
		{c.Publish(ctx, "a/b/c/d", nil), client.ErrInvalidTopic, "limit of 3"},
		{c.Subscribe(ctx, "a/#/b"), client.ErrInvalidTopic, "last level"},
		{c.Publish(ctx, "t", noise(5001)), client.ErrTooLarge, "limit of 5000"},
		{c.Publish(ctx, "$SYS/x", nil), client.ErrDenied, "$SYS/"},
		{c.Subscribe(ctx, "second"), client.ErrLimit, "1 subscriptions"},
		{c.Publish(ctx, "t", noise(3000), client.Retain()), client.ErrLimit, "retained messages"},
	} {
		if !errors.Is(tt.err, tt.want) || !strings.Contains(tt.err.Error(), tt.names) {
			t.Errorf("got %v, want %v that names %q", tt.err, tt.want, tt.names)
		}
	}
	must(t, c.Enqueue(ctx, "$SYS/x", nil))
	must(t, c.Enqueue(ctx, "t", []byte("still works")))
	if err := c.Flush(ctx); !errors.Is(err, client.ErrDenied) {
		t.Errorf("Flush after a denied message: %v", err)
	}
	expect(t, c, "t still works")
	must(t, c.Close())
	if err := c.Publish(ctx, "t", nil); !errors.Is(err, client.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for want, config := range map[string]client.Config{
		"unknown scheme": {Broker: "http://localhost:1"},
		"names no host":  {Broker: "127.0.0.1:1,"},
		"has no port":    {Broker: "localhost:99999"},
		"window of 2000": {Window: 2000},
		"keep-alive":     {KeepAlive: -time.Second},
		"Config.Lossy":   {Lossy: true, Persistent: true},
		"the will":       {Will: &client.Will{Topic: "#"}},
		"one packet":     {Will: &client.Will{Topic: "w", Payload: noise(1200)}},
	} {
		if _, err := client.New(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestSilentBrokerIsNamed(t *testing.T) {
	silent, err := net.ListenPacket("udp", testbroker.AnyPort)
	must(t, err)
	defer func() { must(t, silent.Close()) }()
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err = client.Dial(ctx, client.Config{Broker: silent.LocalAddr().String()})
	if !errors.Is(err, client.ErrNoAnswer) || !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), silent.LocalAddr().String()) {
		t.Errorf("got %v", err)
	}
}

func TestSecondClientTakesTheNameOver(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	first := b.Client(client.Config{Name: "twin"})
	second := subscriber(t, b, client.Config{Name: "twin"}, "t")
	<-first.Done()
	if !errors.Is(first.Err(), client.ErrTakenOver) {
		t.Errorf("the first ended with %v", first.Err())
	}
	publish(t, second, "t", "mine")
	expect(t, second, "t mine")
}

func TestHandlerMayPublishUnderBackPressure(t *testing.T) {
	const total = 40_000 // more than the client's inbox holds
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	echo := subscriber(t, b, client.Config{Window: 8}, "n")
	must(t, count(ctx, b.Client(client.Config{}), 0, total))
	last := subscriber(t, b, client.Config{}, "echo/39000")
	finished := errors.New("finished")
	err := echo.Receive(ctx, func(m client.Message) error {
		if n, _ := strconv.Atoi(string(m.Payload)); n == total-1 {
			return finished
		} else if n%1000 != 0 {
			return nil
		}
		return echo.Publish(ctx, "echo/"+string(m.Payload), []byte("seen"))
	})
	if !errors.Is(err, finished) {
		t.Fatal(err)
	}
	expect(t, last, "echo/39000 seen")
}

func TestConcurrentPublishersEachKeepTheirOrder(t *testing.T) {
	const publishers, each = 8, 200
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	c := subscriber(t, b, client.Config{Window: 4}, "#")
	var all sync.WaitGroup
	for p := range publishers {
		all.Go(func() {
			for i := range each {
				if err := c.Publish(ctx, strconv.Itoa(p), []byte(strconv.Itoa(i))); err != nil {
					t.Error(err)
				}
			}
		})
	}
	next := map[string]int{}
	for _, m := range testbroker.Take(t, c, publishers*each) {
		if string(m.Payload) != strconv.Itoa(next[m.Topic]) {
			t.Errorf("publisher %s: got %s, want %d", m.Topic, m.Payload, next[m.Topic])
		}
		next[m.Topic]++
	}
	all.Wait()
}

func TestStalledSubscriberIsClosedAndToldWhatItLost(t *testing.T) {
	const total = 60_000
	b := testbroker.Start(t, broker.Config{Limits: broker.Limits{Queue: 64 << 10, Stall: 300 * time.Millisecond}})
	events := make(chan client.Event, 64)
	subscriber(t, b, client.Config{OnEvent: func(e client.Event) { events <- e }}, "n")
	must(t, count(testbroker.Context(t), b.Client(client.Config{}), 0, total))
	<-events // connected
	if e := <-events; e.Kind != client.MessagesLost || e.Lost == 0 {
		t.Errorf("got %+v, want a count of lost messages", e)
	}
	if e := <-events; e.Kind != client.Disconnected || !errors.Is(e.Err, client.ErrTooSlow) {
		t.Errorf("got %+v, want to be told it was too slow", e)
	}
}

func TestPersistentSessionCarriesOnWhereItsHandlerStopped(t *testing.T) {
	b := testbroker.Start(t, broker.Config{Data: t.TempDir()})
	config := client.Config{Name: "logger", Persistent: true}
	must(t, subscriber(t, b, config, "n").Close())
	must(t, count(testbroker.Context(t), b.Client(client.Config{Window: 64}), 0, 50_000))
	for _, part := range [][2]int{{0, 7}, {7, 30_000}, {30_000, 50_000}} {
		b.Restart()
		c := b.Client(config)
		expectCount(t, c, part[0], part[1])
		must(t, c.Close())
	}
}

func TestAgeIncludesTheWaitForASlowHandler(t *testing.T) {
	b := testbroker.Start(t, broker.Config{})
	c := subscriber(t, b, client.Config{}, "n")
	must(t, count(testbroker.Context(t), c, 0, 100))
	must(t, c.Subscribe(testbroker.Context(t), "n")) // its answer follows the messages
	handled, late := 0, errors.New("late")
	err := c.Receive(testbroker.Context(t), func(m client.Message) error {
		if handled++; handled == 1 {
			time.Sleep(1100 * time.Millisecond) // the slowness under test
		} else if m.Age >= time.Second {
			return late
		}
		return nil
	})
	if !errors.Is(err, late) || handled != 2 {
		t.Errorf("after %d messages: %v", handled, err)
	}
}
