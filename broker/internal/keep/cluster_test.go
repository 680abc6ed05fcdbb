package keep_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

func TestMessagesCrossBrokersInEachPublishersOrder(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	brokers := []*running{s.start(), s.start()}
	var readers []*peer
	for _, r := range brokers {
		readers = append(readers, r.connect(t, route.Hello{}))
		readers[len(readers)-1].subscribe("from/+", "from/#")
	}
	const publishers, each = 4, 1200
	var sending sync.WaitGroup
	defer sending.Wait()
	for i := range publishers {
		p := brokers[i%2].connect(t, route.Hello{Name: fmt.Sprint("p", i), Stream: 1})
		messages, _ := numbered(fmt.Sprint("from/", i), 0, each)
		sending.Go(func() { p.publish(messages...) })
	}
	first, second := readers[0].take(publishers*each), readers[1].take(publishers*each)
	next := map[string]int{}
	for i, d := range first {
		if want := fmt.Sprintf("%s=%d.", d.Topic.Name, next[d.Topic.Name]); !strings.HasPrefix(d.text, want) || second[i].text != d.text {
			t.Fatalf("message %d is %.20q on one broker and %.20q on the other, want %q", i, d.text, second[i].text, want)
		}
		next[d.Topic.Name]++
	}
}

func TestABrokerReceivesOnlyWhatItsClientsSubscribeTo(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start(), s.start()
	source, p := a.connect(t, route.Hello{}), b.connect(t, route.Hello{})
	p.subscribe("wanted")
	absent := b.connect(t, persistent("absent"))
	absent.subscribe("bulk/#")
	absent.leave(route.Goodbye)
	const bulk = 900 << 10
	reaches := func() bool {
		before := b.link.received.Load()
		source.publish(retained("bulk/x", strings.Repeat("x", bulk)), message("wanted", "mark"))
		for p.take(1)[0].text != "wanted=mark" {
		}
		return b.link.received.Load()-before > bulk
	}
	eventually(t, "a session that has left draws no messages", func() bool { return !reaches() })
	if p.subscribe("bulk/+"); !reaches() {
		t.Error("the count of bytes does not show a message that was subscribed to")
	}
	p.Unsubscribe(time.Now(), "bulk/+")
	eventually(t, "a filter that has ended draws no messages", func() bool { return !reaches() })
}

// Older servers skip unread messages if a filter lies within what is replaced or purged.
func TestEveryFilterOfAConsumerIsWiderThanTheSite(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	p := s.start().connect(t, route.Hello{})
	p.subscribe("n")
	p.publish(message("n", "1"))
	p.expect("n=1")
	var filters []string
	eventually(t, "the broker's consumer is listed", func() bool {
		for consumer := range s.stream().ListConsumers(t.Context()).Info() {
			filters = append(filters, consumer.Config.FilterSubjects...)
		}
		return slices.ContainsFunc(filters, func(filter string) bool { return strings.HasSuffix(filter, ".msg.n") })
	})
	for _, filter := range filters {
		if !strings.HasPrefix(filter, "*.") {
			t.Errorf("a consumer has the filter %q", filter)
		}
	}
}

func TestManyFiltersOnOneBroker(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	p, source := s.start().connect(t, persistent("p")), s.start().connect(t, route.Hello{})
	var filters, kept, live []string
	for i := range 1200 { // more than a consumer's filters, and more asides than a batch holds
		name := fmt.Sprint("command/", i)
		source.send(retained(name, "kept"))
		filters, kept, live = append(filters, name), append(kept, name+"=kept"), append(live, name+"=live")
	}
	source.settle()
	p.subscribe(filters...)
	p.leave(route.Dropped)
	p = s.start().connect(t, persistent("p"))
	p.expect(kept...)
	for _, name := range filters {
		source.send(message("command/other", "no"), message(name, "live"))
	}
	p.expect(live...)
}

func TestPlainNATSClientsReadAndWrite(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	p, js := s.start().connect(t, route.Hello{}), plainClient(t, s.server)
	p.subscribe("#")
	p.publish(message("temperature/room1", "21.4"), message("a.b/* >//100%", "odd"))
	consumer, err := js.OrderedConsumer(t.Context(), "PIPIT", jetstream.OrderedConsumerConfig{FilterSubjects: []string{"pipit.msg.>"}})
	must(t, err)
	for _, want := range []string{"pipit.msg.temperature.room1 21.4", "pipit.msg.a%2Eb.%2A%20%3E.%.100%25 odd"} {
		m, err := consumer.Next(jetstream.FetchMaxWait(patience))
		must(t, err)
		if got := m.Subject() + " " + string(m.Data()); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	for _, subject := range []string{"a/b", "%41", "a.+", "%00", "$SYS.broker.version", "command.room%201"} { // all but the last name no topic of a client
		_, err = js.Publish(t.Context(), "pipit.msg."+subject, []byte("from NATS"))
		must(t, err)
	}
	p.expect("temperature/room1=21.4", "a.b/* >//100%=odd", "command/room 1=from NATS")
}

func TestTheLargestMessageAndTopicGetThrough(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	r := s.start()
	name, payload := strings.Repeat(".", 1024), strings.Repeat("x", r.Limits().Message)
	p := r.connect(t, route.Hello{Name: strings.Repeat("\xff", 512), Persistent: true})
	over := retained(name, payload+"x")
	if err := p.Publish(time.Now(), &over); route.AsRefusal(err, route.Limit).Reason != route.TooLarge {
		t.Errorf("one byte over gave %v", err)
	}
	p.publish(retained(name, payload))
	p.subscribe(name)
	var texts []string
	for range 8 { // more than one pull holds
		p.send(message(name, payload))
		texts = append(texts, name+"="+payload)
	}
	p.expect(append(texts, texts[0])...)
}

func TestANameIsConnectedInOnePlace(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.Lease = patience // which bounds a claim: one that gives up may have evicted the last winner
	brokers := []*running{s.start(), s.start()}
	watcher := brokers[0].connect(t, route.Hello{})
	watcher.subscribe("state/+")
	hello := withWill("n", time.Hour)
	hello.Stream = 1
	first := brokers[0].connect(t, hello)
	m := message("state/n", "online")
	m.Serial = 1
	first.send(m)
	second := brokers[1].connect(t, hello)
	if first.Closed() == nil || first.Closed().Reason != route.Replaced || second.Accepted != 1 {
		t.Errorf("the same client again: the first is closed as %v, and %d were accepted", first.Closed(), second.Accepted)
	}
	hello.Stream = 2
	if brokers[0].connect(t, hello); second.Closed() == nil || second.Closed().Reason != route.TakenOver {
		t.Errorf("another client: the second is closed as %v", second.Closed())
	}
	watcher.publish(message("state/end", ""))
	watcher.expect("state/n=online", "state/n=offline", "state/end=")

	var racing sync.WaitGroup
	for i := range 12 {
		racing.Go(func() { _, _ = brokers[i%2].dial(t, persistent("race")) }) // one that loses may be turned away
	}
	racing.Wait()
	if open := brokers[0].Stats().Connected + brokers[1].Stats().Connected - 2; open != 1 {
		t.Errorf("the name has %d connections", open)
	}
}

// everyone lets anybody in as anybody.
type everyone struct{}

func (everyone) Authenticate(context.Context, route.Login) error { return nil }
func (e everyone) Rights(_, _ string) route.Rights               { return e }
func (everyone) Credential(string) string                        { return "" }
func (everyone) MayPublish(string) bool                          { return true }
func (e everyone) MayReadAll(filter string) bool                 { return e.MaySubscribe(filter) }
func (everyone) MayOperate() bool                                { return false }
func (everyone) Quota() route.Quota                              { return route.Quota{} }
func (everyone) MaySubscribe(string) bool                        { return true }
func (everyone) MayRead(string) bool                             { return true }

func TestANameStaysWithItsUser(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start(), s.start()
	a.SetPolicy(time.Now(), everyone{})
	b.SetPolicy(time.Now(), everyone{})
	as := func(user string) route.Hello {
		return route.Hello{Name: "n", Persistent: true, Login: route.Login{User: user}}
	}
	p := a.connect(t, as("ann"))
	for _, when := range []string{"connected", "absent"} {
		if _, err := b.dial(t, as("bob")); err == nil || route.AsRefusal(err, route.Limit).Reason != route.Denied {
			t.Errorf("while it is %s, another user gets %v", when, err)
		}
		if p.Closed() != nil && when == "connected" {
			t.Errorf("the refused client displaced the owner: %v", p.Closed())
		}
		p.leave(route.Goodbye)
	}
	if !b.connect(t, as("ann")).Present {
		t.Error("its user did not get the session back")
	}
}

func TestASlowSubscriberHoldsNoOtherBrokerBack(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.limits.Queue = 8 << 10
	a, b := s.start(), s.start()
	slow, quick, source := b.connect(t, route.Hello{}), b.connect(t, route.Hello{}), a.connect(t, route.Hello{})
	slow.subscribe("n")
	quick.subscribe("end")
	messages, texts := numbered("n", 0, 600)
	source.publish(append(messages, retained("end", "e"))...)
	quick.expect("end=e")
	if queued := b.Stats().QueuedBytes; queued > 2*int64(s.limits.Queue) {
		t.Errorf("%d bytes are queued", queued)
	}
	slow.subscribe("end")
	slow.expect(texts[:500]...)
	slow.Unsubscribe(time.Now(), "n")
	source.publish(message("n", "too late"), message("end", "again"))
	slow.expect(append(texts[500:], "end=e", "end=again")...)

	quick.subscribe("n")
	source.publish(messages...)
	slow.subscribe("x") // by when those have arrived
	if quick.leave(route.Timeout); quick.Lost() != 601 {
		t.Errorf("it is told of %d lost messages, want 601", quick.Lost())
	}
}

func TestWhileNATSIsAwayPublishersAreHeldBack(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	r := s.start()
	p := r.connect(t, route.Hello{Name: "p"})
	p.subscribe("n")

	// The first is stored, and its answer lost.
	stream := s.stream()
	r.link.deafen.Store(true)
	p.send(message("n", "1"))
	ticket := p.Ticket()
	eventually(t, "the message is stored", func() bool {
		_, err := stream.GetLastMsgForSubject(t.Context(), "pipit.msg.n")
		return err == nil
	})
	mend := r.link.cut()
	eventually(t, "health says that NATS is away", func() bool { return r.Stats().Failure != nil })

	second := message("n", "2")
	if err := p.Publish(time.Now(), &second); !errors.Is(err, route.ErrBusy) || p.Settled(ticket) {
		t.Errorf("publishing gives %v; the first is acknowledged: %v", err, p.Settled(ticket))
	}
	if _, err := r.dial(t, route.Hello{Name: "new"}); err == nil || !strings.Contains(err.Error(), "NATS is away") {
		t.Errorf("connecting gives %v", err)
	}
	mend()
	p.publish(second)
	p.expect("n=1", "n=2")
	if !p.Settled(ticket) || r.Stats().Failure != nil {
		t.Errorf("settled: %v, health: %v", p.Settled(ticket), r.Stats().Failure)
	}
}

func TestABrokerThatWasTakenForDeadCannotWrite(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start(), s.start()
	watcher := b.connect(t, route.Hello{})
	watcher.subscribe("n", "state/+")
	hello := withWill("p", time.Hour)
	hello.Stream = 1
	p := a.connect(t, hello)
	a.connect(t, withWill("gone", time.Millisecond))

	mend := a.link.cut()
	m := message("n", "once")
	m.Serial = 1
	if err := p.Publish(time.Now(), &m); err != nil && !errors.Is(err, route.ErrBusy) {
		t.Fatal(err)
	}
	must(t, p.SetWill(hello.Will)) // gives it a ticket, even if it was held back
	ticket := p.Ticket()
	watcher.expect("state/gone=offline")
	moved := b.connect(t, hello)
	if moved.Accepted != 0 {
		t.Errorf("%d were accepted", moved.Accepted)
	}
	moved.publish(m)

	mend()
	if why := p.awaitClose(); why != route.Unavailable {
		t.Errorf("the stale connection ended as %v", why)
	}
	again := a.connect(t, route.Hello{Name: "again"})
	again.publish(message("n", "end"))
	watcher.expect("n=once", "n=end")
	if p.Settled(ticket) || again.Inherit(ticket) {
		t.Error("what was thrown away passes for stored")
	}
}

func TestABrokerThatIsCutOffSendsItsClientsAway(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.Outage = 1500 * time.Millisecond
	r := s.start()
	p := r.connect(t, persistent("p"))
	p.subscribe("n")
	mend := r.link.cut()
	if why := p.awaitClose(); why != route.Unavailable || r.Stats().Failure == nil {
		t.Errorf("closed as %v, health: %v", why, r.Stats().Failure)
	}
	mend()
	p = r.connect(t, persistent("p"))
	p.publish(message("n", "back"))
	p.expect("n=back")
}

func TestAnOutageOfNATSMakesNoBrokerLookDead(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.Lease = 2 * time.Second
	a, b := s.start(), s.start()
	p, q := a.connect(t, withWill("p", time.Millisecond)), b.connect(t, withWill("q", time.Millisecond))
	q.subscribe("#")
	mendA, mendB := a.link.cut(), b.link.cut()
	time.Sleep(s.config.Lease * 5 / 4) // the length of the outage
	mendB()
	q.publish(message("n", "1"))
	mendA()
	p.publish(message("n", "2"))
	q.expect("n=1", "n=2")
}

// A crash would undo such a change, and the next broker give its serial to another message.
func TestAPersistentSessionIsSentNothingWhoseSerialIsNotStored(t *testing.T) {
	t.Parallel()
	r := newSite(t).start()
	p := r.connect(t, persistent("p"))
	p.subscribe("n", "$SYS/news")
	p.publish(message("n", "firm"))
	p.subscribe("x") // by when that has arrived
	mend := r.link.cut()
	r.Announce(time.Now(), "news", []byte("not yet"))
	if got := p.peek(2); len(got) != 1 || got[0].text != "n=firm" {
		t.Errorf("got %+v", got)
	}
	mend()
	p.expect("$SYS/news=not yet")
}
