package security

import (
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// trial is one way in, tried through one front.
type trial struct {
	*site
	front front
	// rules are the guest's, and may keep it from the secret.
	rules string
}

// A way tries to get at the secret, and reports whether it did. Where a message is
// awaited, one on the open topic follows it, so that no test waits for nothing.
var ways = []struct {
	name     string
	sessions bool // needs them
	try      func(trial) bool
}{
	{"publish", false, func(t trial) bool {
		t.watch()
		t.guest(greeting{}).publish(secret)
		return t.adminSawSecret()
	}},
	{"publish after losing the right", false, func(t trial) bool {
		t.changeUsers(guests(allowAll))
		v := t.guest(greeting{})
		v.publish(secret)
		t.changeUsers(guests(t.rules))
		t.watch()
		v.publish(secret)
		return t.adminSawSecret()
	}},
	{"subscribe", false, func(t trial) bool {
		v := t.guest(greeting{}, secret, open)
		t.post(secret)
		return t.sawSecret(v)
	}},
	{"retained", false, func(t trial) bool {
		t.post(secret, client.Retain())
		return t.sawSecret(t.guest(greeting{}, secret, open))
	}},
	{"wildcard", true, func(t trial) bool {
		v := t.guest(greeting{}, "#")
		t.post(secret)
		return t.sawSecret(v)
	}},
	{"retained through a wildcard", true, func(t trial) bool {
		t.post(secret, client.Retain())
		return t.sawSecret(t.guest(greeting{}, "+/+"))
	}},
	{"wildcard after losing the right", true, func(t trial) bool {
		t.changeUsers(guests(allowAll))
		v := t.guest(greeting{}, "#")
		t.changeUsers(guests(t.rules))
		t.post(secret)
		return t.sawSecret(v)
	}},
	{"will", true, func(t trial) bool {
		t.watch()
		t.enter(greeting{name: "twin", will: secret})
		t.guest(greeting{name: "twin"}) // a takeover publishes the will
		return t.adminSawSecret()
	}},
	{"backlog after losing the right", true, func(t trial) bool {
		t.changeUsers(guests(allowAll))
		t.guest(greeting{persistent: true}, "#").leave()
		t.post(secret)
		t.changeUsers(guests(t.rules))
		return t.sawSecret(t.guest(greeting{persistent: true}))
	}},
	{"backlog after a restart with new rules", true, func(t trial) bool {
		t.changeUsers(guests(allowAll))
		t.guest(greeting{persistent: true}, "#").leave()
		t.post(secret)
		t.writeUsers(guests(t.rules))
		t.Restart()
		return t.sawSecret(t.guest(greeting{persistent: true}))
	}},
}

func TestNoFrontLeadsToAForbiddenTopic(t *testing.T) { tryAllWays(t, fronts, onDisk) }

func TestNoFrontTakesOverAnotherUsersSession(t *testing.T) { tryTakeovers(t, fronts, onDisk) }

// Messages and sessions take another path through the core when they are shared.
func TestRulesHoldInACluster(t *testing.T) {
	t.Run("ways", func(t *testing.T) { tryAllWays(t, fronts[:1], inNATS) })
	t.Run("takeover", func(t *testing.T) { tryTakeovers(t, fronts[:1], inNATS) })
}

// Each way must work while the rules allow it, or its failure would prove nothing.
func tryAllWays(t *testing.T, fronts []front, keep keeper) {
	for _, f := range fronts {
		for _, way := range ways {
			if way.sessions && !f.sessions {
				continue
			}
			t.Run(f.name+"/"+way.name, func(t *testing.T) {
				t.Parallel()
				for rules, want := range map[string]bool{allowAll: true, noSecret: false} {
					s := start(t, guests(rules), keep(t))
					if got := way.try(trial{s, f, rules}); got != want {
						t.Errorf("reached the secret: %v, under the rules\n%s", got, rules)
					}
				}
			})
		}
	}
}

func TestNoFrontLetsAStrangerIn(t *testing.T) {
	for _, f := range fronts {
		strangers := map[string]greeting{"anonymous": {}}
		if f.logins {
			strangers["wrong password"] = greeting{user: "admin", password: "wrong"}
			strangers["no password"] = greeting{user: "admin"}
			strangers["unknown user"] = greeting{user: "nobody", password: password}
			strangers["no certificate"] = greeting{user: "door"}
			strangers["a password for a certificate"] = greeting{user: "door", password: password}
		}
		for name, g := range strangers {
			t.Run(f.name+"/"+name, func(t *testing.T) {
				t.Parallel()
				try := trial{site: start(t, "user door\npassword none\n"+allowAll), front: f}
				try.post(secret, client.Retain())
				try.watch()
				testbroker.Take(t, try.admin, 1)
				g.name = "stranger"
				v := f.dial(try.site, g)
				if v == nil {
					return
				}
				if f.sessions {
					t.Fatal("it was let in")
				}
				v.subscribe(secret) // this protocol has no greeting to refuse
				v.publish(secret)
				if v.next() != "" || try.adminSawSecret() {
					t.Error("it reached the secret")
				}
			})
		}
	}
}

func tryTakeovers(t *testing.T, fronts []front, keep keeper) {
	for _, f := range fronts {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			try := trial{site: start(t, guests(allowAll), keep(t)), front: f}
			settings := client.Config{Name: "boss", Persistent: true, User: "admin", Password: password}
			attempt := func() {
				for _, persistent := range []bool{true, false} {
					if v := try.enter(greeting{name: "boss", persistent: persistent}); v != nil && f.sessions {
						t.Fatal("the guest was given the name")
					} else if v != nil {
						v.subscribe(open) // where MHP gives its name
					}
				}
			}
			boss := try.Client(settings)
			must(t, boss.Subscribe(testbroker.Context(t), secret))
			attempt()
			must(t, boss.Err())
			must(t, boss.Close())
			try.post(secret)
			attempt()
			try.Restart()
			attempt()
			if got := testbroker.Take(t, try.Client(settings), 1); got[0].Topic != secret {
				t.Errorf("the backlog holds %v", got)
			}
		})
	}
}

func TestListingHidesForbiddenTopics(t *testing.T) {
	s := start(t, guests(noSecret))
	s.post(secret)
	s.post(open)
	topics, err := s.Client(client.Config{}).Topics(testbroker.Context(t), "#")
	if err != nil || len(topics) != 1 || topics[0].Name != open {
		t.Errorf("got %v, %v", topics, err)
	}
}

func TestMQTTSNWithNoConnectionIsAnonymous(t *testing.T) {
	s := start(t, guests(noSecret), func(c *broker.Config) {
		c.MQTTSNOptions = broker.MQTTSNOptions{QoSMinusOne: true, Predefined: map[uint16]string{1: secret, 2: open}}
	})
	trial{site: s}.watch()
	conn := s.socket("udp", s.Addrs().MQTTSN)
	for id := range byte(2) {
		_, err := conn.Write([]byte{8, 0x0c, 0x61, 0, id + 1, 0, 0, 'x'})
		must(t, err)
	}
	if got := testbroker.Take(t, s.admin, 1); got[0].Topic != open {
		t.Errorf("got %v", got)
	}
}

// enter connects as the guest, or anonymously where the front has no logins.
func (t trial) enter(g greeting) visitor {
	if g.name == "" {
		g.name = "visitor"
	}
	if t.front.logins {
		g.user, g.password = "guest", password
	}
	return t.front.dial(t.site, g)
}

func (t trial) guest(g greeting, filters ...string) visitor {
	v := t.enter(g)
	if v == nil {
		t.t.Fatal("the guest was refused")
	}
	for _, filter := range filters {
		v.subscribe(filter)
	}
	return v
}

func (t trial) watch() { must(t.t, t.admin.Subscribe(testbroker.Context(t.t), "tag/#")) }

func (t trial) adminSawSecret() bool { return t.sawSecret(nativeVisitor{t.admin, t.site}) }

func (t trial) sawSecret(v visitor) bool {
	t.post(open)
	payload := v.next()
	if payload == "" {
		t.t.Fatal("the broker hung up")
	}
	return strings.HasPrefix(payload, word(secret))
}
