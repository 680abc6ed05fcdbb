package keep_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

func (s *natsSite) stream() jetstream.Stream {
	stream, err := plainClient(s.t, s.server).Stream(s.t.Context(), "PIPIT")
	must(s.t, err)
	return stream
}

// values counts the keys that match and are not deleted.
func values(t *testing.T, stream jetstream.Stream, pattern string) (count int) {
	info, err := stream.Info(t.Context(), jetstream.WithSubjectFilter(pattern))
	must(t, err)
	for subject := range info.State.Subjects {
		if last, err := stream.GetLastMsgForSubject(t.Context(), subject); err == nil && len(last.Data) > 0 {
			count++
		}
	}
	return count
}

func entries(t *testing.T, stream jetstream.Stream, pattern string) (count uint64) {
	info, err := stream.Info(t.Context(), jetstream.WithSubjectFilter(pattern))
	must(t, err)
	for _, n := range info.State.Subjects {
		count += n
	}
	return count
}

func TestTrimmingLosesNothingUntold(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.History, s.limits.Queue = 256<<10, 16<<10
	a, b, stream := s.start(), s.start(), s.stream()
	session := func(hello route.Hello, filter string) *peer {
		p := b.connect(t, hello)
		p.subscribe(filter)
		return p
	}
	session(persistent("quiet"), "rare").leave(route.Goodbye)
	session(persistent("busy"), "bulk").leave(route.Goodbye)
	idle, stuck, slow := session(persistent("idle"), "end"), session(persistent("stuck"), "rare"), session(route.Hello{}, "bulk")

	const count = 4000
	source := a.connect(t, route.Hello{})
	messages, texts := numbered("bulk", 0, count)
	source.publish(retained("kept", "k"), message("rare", "1"))
	source.publish(messages...)
	eventually(t, "the stream is within its history", func() bool {
		info, err := stream.Info(t.Context())
		return err == nil && info.State.Bytes <= uint64(s.config.History)
	})
	source.publish(message("rare", "2"), message("end", ""), message("bulk", "end"))

	idle.expect("end=")
	if idle.Closed() != nil || stuck.awaitClose() != route.TooSlow || slow.awaitClose() != route.TooSlow || slow.Lost() == 0 {
		t.Errorf("idle: %v; stuck: %v; slow: %v, with %d lost", idle.Closed(), stuck.Closed(), slow.Closed(), slow.Lost())
	}
	for _, name := range []string{"quiet", "stuck"} {
		p := a.connect(t, persistent(name))
		if got := p.expect("rare=1", "rare=2"); got[1].Serial != 2 || p.Lost() != 0 {
			t.Errorf("%s: serial %d, %d lost", name, got[1].Serial, p.Lost())
		}
	}
	busy := a.connect(t, persistent("busy"))
	oldest, lost := 0, int(busy.Lost())
	for next := 0; ; next++ {
		d := busy.take(1)[0]
		busy.Ack(time.Now(), d.Serial)
		if oldest == 0 && d.text != texts[next] {
			oldest, next = next, next+lost
		}
		if next == count && d.text == "bulk=end" {
			break
		} else if next >= count || d.text != texts[next] {
			t.Fatalf("after the first %d and %d lost, message %d is %.12q", oldest, lost, next, d.text)
		}
	}
	if oldest < 50 || lost == 0 {
		t.Errorf("it kept its oldest %d, and lost %d", oldest, lost)
	}
	busy.subscribe("kept")
	busy.expect("kept=k")
	eventually(t, "acknowledged asides are deleted", func() bool { return values(t, stream, "pipit.state.aside.>") == 0 })
}

func TestAbsentSessionsExpireAndLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.limits.Absence = 300 * time.Millisecond
	a, b, stream := s.start(), s.start(), s.stream()
	stays := a.connect(t, persistent("stays"))
	stays.publish(retained("kept", "k"))
	for name, r := range map[string]*running{"left": a, "orphaned": b} {
		hello := withWill(name, time.Millisecond)
		hello.Persistent = true
		p := r.connect(t, hello)
		if p.subscribe("kept"); r == a {
			p.leave(route.Goodbye)
		}
	}
	must(t, a.Admit(t.Context(), &route.Hello{Name: "never connects"}))
	b.crash()
	eventually(t, "only a lease and one session are left", func() bool { return values(t, stream, "pipit.state.>") == 2 })
	if stays.Closed() != nil || a.connect(t, persistent("left")).Present {
		t.Errorf("the connected session: %v; or else an expired one was resumed", stays.Closed())
	}
}

func TestTheWillsOfAStoppedBrokerWaitForTheirClients(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start(), s.start() // the janitor is the one that stops
	watcher := b.connect(t, route.Hello{})
	watcher.subscribe("state/+")
	const keepAlive = 400 * time.Millisecond
	a.connect(t, withWill("gone", keepAlive))
	stopped := time.Now()
	a.stop()
	if watcher.expect("state/gone=offline"); time.Since(stopped) < keepAlive {
		t.Errorf("the will came after %v", time.Since(stopped))
	}
}

func TestRetainedMessagesCannotFillTheStream(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.History, s.limits.Retained = 256<<10, 128<<10
	s.start() // the janitor is another broker
	p := s.start().connect(t, route.Hello{})
	kept := 0
	refused := func() bool {
		m := retained(fmt.Sprint("kept/", kept), strings.Repeat("x", 10<<10))
		err := p.Publish(time.Now(), &m)
		if p.settle(); err == nil {
			kept++
		}
		return route.AsRefusal(cmp.Or(err, route.ErrBusy), route.Protocol).Reason == route.Limit
	}
	eventually(t, "a retained message is refused", refused)
	if kept < 12 {
		t.Errorf("only %d were kept", kept)
	}
	p.publish(message("live", "is not refused"))
	for i := range kept {
		p.publish(retained(fmt.Sprint("kept/", i), ""))
	}
	eventually(t, "there is room again", func() bool { return !refused() })
}

func TestBrokersCarryOnAfterNATSHasLostTheStream(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.Outage = 1500 * time.Millisecond
	r := s.start()
	p := r.connect(t, persistent("p"))
	messages, _ := numbered("n", 0, 100)
	p.publish(messages...)
	must(t, plainClient(t, s.server).DeleteStream(t.Context(), "PIPIT"))
	p.awaitClose()
	if p = r.connect(t, persistent("p")); p.Present {
		t.Error("the client is not told that its session is gone")
	}
	p.subscribe("n")
	p.publish(message("n", "anew"))
	p.expect("n=anew")
}

func TestUnansweredSubscriptionsAreBounded(t *testing.T) {
	s := newSite(t)
	s.limits.Subscriptions = 2
	r := s.start()
	defer r.crash()
	p := r.connect(t, route.Hello{Name: "greedy"})
	s.server.Shutdown()
	var err error
	for i := 0; err == nil && i < 5; i++ {
		_, err = p.Subscribe(time.Now(), "#", route.Options{QoS: 1})
	}
	if err == nil || !strings.Contains(err.Error(), "4 unanswered") {
		t.Errorf("got %v", err)
	}
}

func TestTrimmingSavesNoExpiredMessagesInPlaceOfLiveOnes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.History, s.limits.Queue = 256<<10, 16<<10
	r, stream := s.start(), s.stream()
	p, source := r.connect(t, persistent("p")), r.connect(t, route.Hello{})
	p.subscribe("a")
	p.leave(route.Goodbye)
	readings, _ := numbered("a", 0, 200)
	for i := range readings {
		readings[i].Expiry = time.Millisecond
	}
	bulk, _ := numbered("bulk", 0, 4000)
	source.publish(slices.Concat(readings, []route.Publication{message("a", "command")}, bulk)...)
	eventually(t, "the log has lost them", func() bool { return entries(t, stream, "pipit.msg.a") == 0 })
	p = r.connect(t, persistent("p"))
	if d := p.expect("a=command")[0]; d.Serial != 201 || p.Lost() != 0 || r.Stats().Expired != 200 {
		t.Errorf("serial %d, with %d lost and %d expired", d.Serial, p.Lost(), r.Stats().Expired)
	}
}
