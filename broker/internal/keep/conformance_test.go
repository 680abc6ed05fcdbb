package keep_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// TestEitherKeeper holds the local keeper and the shared one to the same promises.
// What is a restart for the one is a move to another broker for the other.
func TestEitherKeeper(t *testing.T) {
	limits := route.Limits{Queue: 64 << 10}
	for name, test := range map[string]func(*testing.T, site){
		"retained messages":            keepsRetained,
		"a subscription's place":       subscribesInOrder,
		"a backlog and its serials":    keepsBacklog,
		"what was accepted":            keepsAccepted,
		"QoS 2 state":                  keepsOnce,
		"a clean start":                startsClean,
		"a discarded session":          discards,
		"wills":                        keepsWills,
		"one copy under several names": publishesToAny,
		"many retained messages":       replaysMany,
		"subscriptions in order":       subscribesAfterALongReplay,
		"a lossy subscription":         losesOnlyWhatItIsTold,
		"a return to a busy topic":     returnsToABusyTopic,
		"serials through any history":  followsModel,
		"properties and options":       keepsOptions,
		"expired messages":             expiresMessages,
		"expired sessions":             expiresSessions,
		"delayed wills":                delaysWills,
		"no-local":                     leavesOutItsOwn,
		"a group":                      sharesAmongAGroup,
		"members that are no more":     dropsMembers,
		"a user's retained bytes":      limitsRetainedByUser,
		"a removed user's name":        freesTheNameOfARemovedUser,
	} {
		t.Run(name+"/disk", func(t *testing.T) { t.Parallel(); test(t, &diskSite{t: t, dir: t.TempDir(), limits: limits}) })
		t.Run(name+"/nats", func(t *testing.T) { t.Parallel(); test(t, &natsSite{t: t, server: startNATS(t), limits: limits}) })
	}
}

func persistent(name string) route.Hello { return route.Hello{Name: name, Persistent: true} }

func keepsRetained(t *testing.T, s site) {
	r := s.start()
	old := retained("a/old", "1")
	old.Age = time.Hour
	r.connect(t, route.Hello{}).publish(old, retained("a", "0"), retained("a/b", "2"), retained("a/b", "3"),
		retained("a/gone", "4"), retained("a/gone", ""), message("a/b", "not kept"), retained("$a/b", "5"), retained("z", "6"))
	r.crash()

	p := s.start().connect(t, route.Hello{})
	p.subscribe("+/#", "$a/+")
	got := p.expect("a=0", "a/b=3", "a/old=1", "z=6", "$a/b=5")
	if d := got[2]; !d.Retained || d.QoS != 1 || d.Age < time.Hour-time.Second || d.Age > time.Hour+patience {
		t.Errorf("the old message came as %+v", d)
	}
	p.publish(retained("a/b", "7"))
	if p.expect("a/b=7")[0].Retained {
		t.Error("a new message is marked as retained")
	}
	p.ReplayRetained(time.Now())
	p.expect("$a/b=5", "a=0", "a/b=7", "a/old=1", "z=6")
}

func subscribesInOrder(t *testing.T, s site) {
	p := s.start().connect(t, persistent("p"))
	p.send(message("a", "before"))
	for _, filter := range []string{"a", "$SYS/subscribers/a"} {
		_, err := p.Subscribe(time.Now(), filter, route.Options{})
		must(t, err)
	}
	p.send(message("a", "after")) // with no wait for the answer
	if got := p.expect("$SYS/subscribers/a=1", "a=after"); got[1].QoS != 0 {
		t.Errorf("a subscription at QoS 0 got QoS %d", got[1].QoS)
	}
	p.Unsubscribe(time.Now(), "a")
	p.subscribe("b")
	p.publish(message("a", "too late"), message("b", "end"))
	p.expect("$SYS/subscribers/a=0", "b=end")
}

func numbered(topic string, from, to int) (messages []route.Publication, texts []string) {
	for i := from; i < to; i++ {
		payload := fmt.Sprint(i, strings.Repeat(".", 100))
		messages, texts = append(messages, message(topic, payload)), append(texts, topic+"="+payload)
	}
	return messages, texts
}

func keepsBacklog(t *testing.T, s site) {
	r := s.start()
	p, source := r.connect(t, persistent("p")), r.connect(t, route.Hello{})
	source.publish(retained("a/kept", "k"))
	p.subscribe("a/#")
	source.publish(message("a/1", "1"), message("b", "not its own"), message("a/2", "2"))
	p.take(2)
	p.leave(route.Dropped)
	messages, texts := numbered("a/n", 0, 2000) // several queues' worth
	source.publish(messages...)
	r.crash()

	back := s.start().connect(t, persistent("p"))
	if !back.Present || back.Backlog != p.Backlog || !slices.Equal(back.Filters(), []string{"a/#"}) {
		t.Fatalf("resumed %v, backlog %x for %x, filters %q", back.Present, back.Backlog, p.Backlog, back.Filters())
	}
	for i, d := range back.expect(append([]string{"a/kept=k", "a/1=1", "a/2=2"}, texts...)...) {
		if d.Serial != uint64(i+1) || d.Retained != (i == 0) || i < 2 && !d.Again {
			t.Fatalf("message %d came as %+v", i+1, d)
		}
	}
	back.publish(message("a/end", ""))
	back.expect("a/end=")
}

func keepsAccepted(t *testing.T, s site) {
	r := s.start()
	reader := r.connect(t, persistent("reader"))
	reader.subscribe("n")
	hello := route.Hello{Name: "writer", Persistent: true, Stream: 7}
	messages, texts := numbered("n", 0, 1500)
	for i := range messages {
		messages[i].Serial = uint64(i + 1)
	}
	writer := r.connect(t, hello)
	writer.publish(messages[:500]...)
	writer.send(messages[500:]...)
	r.crash()

	r = s.start()
	if writer = r.connect(t, hello); writer.Accepted < 500 {
		t.Fatalf("%d were accepted, and 500 acknowledged", writer.Accepted)
	}
	writer.publish(append(messages[writer.Accepted:], message("n", "end"))...)
	r.connect(t, persistent("reader")).expect(append(texts, "n=end")...)
	if hello.Stream++; r.connect(t, hello).Accepted != 0 {
		t.Error("a new stream inherits the old one's count")
	}
}

func keepsOnce(t *testing.T, s site) {
	r := s.start()
	p := r.connect(t, persistent("p"))
	p.subscribe("q")
	once := route.Publication{Topic: []byte("q"), Payload: []byte("once"), QoS: 2, Once: 9}
	p.publish(once)
	p.MarkReceived(p.take(1)[0].Serial)
	p.settle()
	r.crash()

	p = s.start().connect(t, persistent("p"))
	p.publish(once)
	p.ReleaseOnce(9)
	once.Payload = []byte("anew")
	p.publish(once)
	if got := p.expect("q=once", "q=anew"); !got[0].Received || got[1].Received || got[0].QoS != 2 {
		t.Errorf("got %+v", got)
	}
}

func startsClean(t *testing.T, s site) {
	r := s.start()
	p := r.connect(t, persistent("p"))
	p.publish(retained("a", "kept"))
	p.subscribe("a")
	clean := r.connect(t, route.Hello{Name: "p"})
	if why := p.awaitClose(); why != route.TakenOver || clean.Present {
		t.Errorf("closed as %v; resumed: %v", why, clean.Present)
	}
	r.stop()
	expectNewSession(t, s.start(), p)
}

func discards(t *testing.T, s site) {
	r := s.start()
	p := r.connect(t, persistent("p"))
	p.publish(retained("a", "kept"))
	p.subscribe("a")
	p.Discard(time.Now(), route.Refuse(route.Timeout, "never used"))
	r.stop()
	expectNewSession(t, s.start(), p)
}

func expectNewSession(t *testing.T, r *running, old *peer) {
	t.Helper()
	p := r.connect(t, persistent("p"))
	if p.Present || p.Backlog == old.Backlog || len(p.Filters()) > 0 {
		t.Errorf("resumed %v, backlog %x, filters %q", p.Present, p.Backlog, p.Filters())
	}
	p.subscribe("b")
	p.publish(message("a", "no"), message("b", "yes"))
	if d := p.expect("b=yes")[0]; d.Serial != 1 {
		t.Errorf("the first serial is %d", d.Serial)
	}
}

func withWill(name string, keepAlive time.Duration) route.Hello {
	return route.Hello{Name: name, KeepAlive: keepAlive, Will: &route.Will{Topic: "state/" + name, Payload: []byte("offline"), QoS: 1, Retain: true}}
}

func keepsWills(t *testing.T, s site) {
	r := s.start()
	watcher := r.connect(t, persistent("watcher"))
	watcher.subscribe("state/+")
	r.connect(t, withWill("polite", time.Millisecond)).leave(route.Goodbye)
	r.connect(t, withWill("dropped", time.Hour)).leave(route.Dropped)
	watcher.expect("state/dropped=offline")
	watcher.subscribe("x") // and so its ACK is stored
	r.connect(t, withWill("returns", 2*time.Second))
	r.connect(t, withWill("gone", 2200*time.Millisecond))
	r.crash()

	r = s.start()
	r.connect(t, withWill("returns", time.Hour))
	watcher = r.connect(t, persistent("watcher"))
	watcher.expect("state/gone=offline")
	watcher.subscribe("state/#")
	watcher.expect("state/dropped=offline", "state/gone=offline")
	watcher.publish(message("x", "end"))
	watcher.expect("x=end")
}

func publishesToAny(t *testing.T, s site) {
	r := s.start()
	live, absent := r.connect(t, route.Hello{}), r.connect(t, persistent("absent"))
	live.subscribe("b c", "d")
	absent.subscribe("a", "d")
	absent.leave(route.Goodbye)
	must(t, live.PublishToAny(time.Now(), []string{"a", "b c", "d"}, []byte("one"), 1))
	live.publish(message("d", "end"))
	live.expect("b c=one", "d=end")
	r.connect(t, persistent("absent")).expect("a=one", "d=end")
}

// The retained messages change all the while, as they do on a busy site.
func replaysMany(t *testing.T, s site) {
	const count = 2000
	r := s.start()
	source, name := r.connect(t, route.Hello{}), func(i int) string { return fmt.Sprintf("r/%04d", i) }
	want := map[string]string{}
	change := func(i int, payload string) {
		want[name(i)] = payload
		source.send(retained(name(i), payload))
	}
	for i := range count {
		change(i, "0")
	}
	source.settle()
	for _, hello := range []route.Hello{{}, persistent("p")} {
		p := r.connect(t, hello)
		_, err := p.Subscribe(time.Now(), "r/#", route.Options{QoS: 1})
		must(t, err)
		for step, ticket := 1, p.Ticket(); !p.Settled(ticket); step++ {
			change(step*37%count, fmt.Sprint(step))
			source.publish(message("r/live", ""))
		}
		source.publish(message("r/end", ""))
		got, live := map[string]string{}, false
		for d := p.take(1)[0]; d.text != "r/end="; d = p.take(1)[0] {
			if p.Ack(time.Now(), d.Serial); d.Retained && live {
				t.Fatalf("the retained %s came after a live message", d.text)
			}
			topic, payload, _ := strings.Cut(d.text, "=")
			got[topic], live = payload, !d.Retained
		}
		if delete(got, "r/live"); !maps.Equal(got, want) {
			t.Errorf("%q: of %d topics, not all end with their latest message", hello.Name, len(got))
		}
		p.leave(route.Goodbye)
	}
}

func subscribesAfterALongReplay(t *testing.T, s site) {
	p := s.start().connect(t, route.Hello{})
	var texts []string
	for i := range 2000 {
		p.send(retained(fmt.Sprintf("setpoint/%04d", i), "off"))
		texts = append(texts, fmt.Sprintf("setpoint/%04d=off", i))
	}
	p.publish(retained("reading", "15"))
	filters := []string{"setpoint/+"}
	for i := range 300 { // more than share one read from NATS
		filters = append(filters, fmt.Sprint("$SYS/nothing/", i))
	}
	p.subscribe(append(filters, "reading")...)
	p.expect(append(texts, "reading=15")...)
}

func losesOnlyWhatItIsTold(t *testing.T, s site) {
	r := s.start()
	observer, reader := r.connect(t, route.Hello{}), r.connect(t, route.Hello{})
	_, err := observer.Subscribe(time.Now(), "n", route.Options{QoS: 1, Lossy: true})
	must(t, err)
	observer.settle()
	reader.subscribe("end")
	messages, texts := numbered("n", 0, 2000) // several queues' worth
	reader.publish(append(messages, message("end", ""))...)
	reader.expect("end=")
	lost := int(observer.Lost())
	if lost == 0 || observer.Closed() != nil {
		t.Fatalf("it lost %d, and is closed for %v", lost, observer.Closed())
	}
	observer.expect(texts[:len(texts)-lost]...)
	reader.publish(message("n", "again"))
	observer.expect("n=again")
}

// It must catch up, though there is always more for it than it has read.
func returnsToABusyTopic(t *testing.T, s site) {
	r := s.start()
	p, source := r.connect(t, persistent("p")), r.connect(t, route.Hello{})
	p.subscribe("n")
	p.leave(route.Goodbye)
	messages, texts := numbered("n", 0, 3000)
	source.publish(messages[:1000]...)
	p = r.connect(t, persistent("p"))
	for i := 1000; i < len(messages); i += 10 {
		source.send(messages[i : i+10]...)
		p.expect(texts[:15]...)
		texts = texts[15:]
	}
	eventually(t, "it has caught up", func() bool { return !p.Owed() })
}
