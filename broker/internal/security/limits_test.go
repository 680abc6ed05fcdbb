package security

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func inMemory(*testing.T) func(*broker.Config) { return func(*broker.Config) {} }

// withEachKeeper hands the test a restart that does nothing where all would be forgotten.
func withEachKeeper(t *testing.T, keepers map[string]keeper, entries string, test func(t *testing.T, s *site, restart func())) {
	for name, keep := range keepers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, entries, keep(t))
			test(t, s, func() {
				if name != "memory" {
					must(t, s.admin.Close())
					s.Restart()
					s.admin = s.Client(as("admin", "", false))
				}
			})
		})
	}
}

var (
	allKeepers = map[string]keeper{"memory": inMemory, "disk": onDisk, "nats": inNATS}
	// With NATS an absent session is on no broker, so none counts it or its backlog.
	localKeepers = map[string]keeper{"memory": inMemory, "disk": onDisk}
)

func as(user, name string, persistent bool) client.Config {
	return client.Config{User: user, Password: password, Name: name, Persistent: persistent}
}

// leaveSubscribed leaves a persistent session behind.
func (s *site) leaveSubscribed(user, name, filter string) {
	c := s.Client(as(user, name, true))
	must(s.t, c.Subscribe(testbroker.Context(s.t), filter))
	must(s.t, c.Close())
}

func mustBeLimit(t *testing.T, err error, text string) {
	t.Helper()
	if mustBe(t, err, client.ErrLimit); !strings.Contains(err.Error(), text) {
		t.Errorf("%q does not say %q", err, text)
	}
}

func TestAUsersLimitOnSessions(t *testing.T) {
	withEachKeeper(t, localKeepers, guests(allowAll+"limit sessions 2\n"), func(t *testing.T, s *site, restart func()) {
		s.leaveSubscribed("guest", "absent", open)
		restart()
		present := s.Client(as("guest", "present", false))
		third := as("guest", "third", false)
		third.Broker = s.Addr
		mustBeLimit(t, firstFailure(t, third), "limit of 2 sessions")
		overMQTT := trial{site: s, front: mqttOn("mqtt")}
		if overMQTT.enter(greeting{name: "third"}) != nil {
			t.Error("a third session was let in over MQTT")
		}

		s.Client(as("admin", "other user", false))
		s.Client(client.Config{Name: "anonymous"})
		overMQTT.guest(greeting{name: "absent", persistent: true}).leave() // which is no new session
		must(t, present.Close())
		s.Client(third)

		s.changeUsers(guests(allowAll + "limit sessions 3\n"))
		s.Client(as("guest", "fourth", false))
	})
}

func TestAUsersLimitOnSessionsInACluster(t *testing.T) {
	s := start(t, guests(allowAll+"limit sessions 1\n"), inNATS(t))
	s.Client(as("guest", "first", true))
	second := as("guest", "second", true)
	second.Broker = s.Addr
	mustBeLimit(t, firstFailure(t, second), "limit of 1 sessions")
	s.Client(as("guest", "first", true))
}

func TestAUsersLimitOnRetainedBytes(t *testing.T) {
	withEachKeeper(t, allKeepers, guests(allowAll+"limit retained 25kB\n"), func(t *testing.T, s *site, restart func()) {
		retain := func(user, topic string, size int) error {
			c := s.Client(as(user, "", false))
			defer c.Close()
			return c.Publish(testbroker.Context(t), topic, make([]byte, size), client.Retain())
		}
		must(t, retain("guest", "a", 10_000))
		must(t, retain("guest", "b", 10_000))
		restart()
		mustBeLimit(t, retain("guest", "c", 10_000), "limit of 25000 bytes")
		must(t, retain("guest", "b", 10_000)) // in place of its own
		must(t, retain("admin", "d", 100_000))
		mustBeLimit(t, retain("guest", "d", 10_000), "limit of 25000 bytes")

		must(t, retain("guest", "a", 0))
		must(t, retain("guest", "c", 10_000))
		must(t, retain("admin", "b", 1)) // which is no longer the guest's
		must(t, retain("guest", "e", 10_000))
		mustBeLimit(t, retain("guest", "f", 10_000), "limit of 25000 bytes")
	})
}

func TestAUsersLimitOnBacklog(t *testing.T) {
	withEachKeeper(t, localKeepers, guests(allowAll+"limit backlog 100kB\n"), func(t *testing.T, s *site, restart func()) {
		const sent, size = 20, 10_000
		ctx := testbroker.Context(t)
		s.leaveSubscribed("guest", "one", open)
		s.leaveSubscribed("guest", "two", open)
		s.leaveSubscribed("admin", "boss", open)
		send := func(count int) {
			for i := range count {
				must(t, s.admin.Publish(ctx, open, fmt.Appendf(nil, "%*d", size, i)))
			}
		}
		// collect empties a backlog of that length, and returns how many messages its client was told are lost.
		collect := func(user, name string, kept int) uint64 {
			c := s.Client(as(user, name, true))
			defer c.Close()
			must(t, c.Subscribe(ctx, name))
			testbroker.Take(t, c, kept)
			s.post(name)
			if next := testbroker.Take(t, c, 1)[0]; next.Topic != name {
				t.Errorf("%s was owed more than %d messages", name, kept)
			}
			return c.Status().Lost
		}
		send(sent / 2)
		restart()
		send(sent / 2)
		if got := [3]uint64{collect("guest", "one", 5), collect("guest", "two", 5), collect("admin", "boss", sent)}; got != [3]uint64{15, 15, 0} {
			t.Errorf("were told of %v lost messages", got)
		}

		send(3)
		if lost := collect("guest", "one", 3); lost != 0 {
			t.Errorf("lost %d although the backlogs had been emptied", lost)
		}
	})
}

func TestASessionThatUsesUpItsUsersBacklogLeavesOthersTheirPart(t *testing.T) {
	withEachKeeper(t, localKeepers, guests(allowAll+"limit backlog 100kB\n"), func(t *testing.T, s *site, _ func()) {
		s.leaveSubscribed("guest", "unplugged", open)
		s.leaveSubscribed("guest", "quiet", "quiet")
		for range 20 {
			must(t, s.admin.Publish(testbroker.Context(t), open, make([]byte, 10_000)))
		}
		s.post("quiet")
		s.post("quiet")
		testbroker.Take(t, s.Client(as("guest", "quiet", true)), 2)
	})
}

func TestNewSessionsGetNoPartBeyondTwiceTheUsersBacklog(t *testing.T) {
	withEachKeeper(t, localKeepers, guests(allowAll+"limit backlog 100kB\n"), func(t *testing.T, s *site, _ func()) {
		ctx := testbroker.Context(t)
		// Their equal parts are 10, 5, 4 and 3 messages, and the limit allows 20 in all.
		for _, name := range []string{"a", "b", "c", "d"} {
			s.leaveSubscribed("guest", name, name)
			for range 12 {
				must(t, s.admin.Publish(ctx, name, make([]byte, 10_000)))
			}
		}
		last := s.Client(as("guest", "d", true))
		testbroker.Take(t, last, 1)
		if lost := last.Status().Lost; lost != 11 {
			t.Errorf("the last session lost %d of 12 messages", lost)
		}
	})
}

func TestARemovedUsersSessionGivesUpItsName(t *testing.T) {
	heir := "user heir\n" + passwordLine + allowAll
	withEachKeeper(t, allKeepers, guests(allowAll)+heir, func(t *testing.T, s *site, restart func()) {
		fronts := []front{fronts[0], mqttOn("mqtt")}
		inherit := func(f front, name string) visitor {
			return f.dial(s, greeting{name: name, user: "heir", password: password, persistent: true})
		}
		for _, f := range fronts {
			for _, name := range []string{f.name, f.name + " after a restart"} {
				s.leaveSubscribed("guest", name, secret)
				if inherit(f, name) != nil {
					t.Fatal("the name was given away while its user was there")
				}
			}
		}
		s.post(secret)
		s.changeUsers(heir)
		for _, when := range []string{"", " after a restart"} {
			for _, f := range fronts {
				v := inherit(f, f.name+when)
				if v == nil {
					t.Fatalf("refused over %s", f.name+when)
				}
				v.subscribe(open)
				s.post(secret)
				if (trial{site: s}).sawSecret(v) {
					t.Errorf("the old backlog or filter came over %s", f.name+when)
				}
				v.leave()
			}
			restart()
		}
	})
}

func TestLimitsHoldOnEveryMQTTListener(t *testing.T) {
	for _, listener := range []string{"mqtt", "mqtts", "mqtt-ws", "mqtt-wss"} {
		t.Run(listener, func(t *testing.T) {
			s := start(t, guests(allowAll), func(c *broker.Config) { c.Limits.Sessions, c.Limits.Message = 2, 100 })
			must(t, s.admin.Subscribe(testbroker.Context(t), "tag/#"))
			dial := mqttOn(listener).dial
			last := dial(s, greeting{})
			if dial(s, greeting{}) != nil {
				t.Error("a session too many was let in")
			}
			last.publish("tag/" + strings.Repeat("x", 101))
			s.post(open)
			if m := testbroker.Take(t, s.admin, 1)[0]; m.Topic != open {
				t.Errorf("a message of %d bytes got through", len(m.Payload))
			}
		})
	}
}
