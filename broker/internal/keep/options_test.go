package keep_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// The cases of TestEitherKeeper for what MQTT 5 brought.

var json = (&mqttpacket.MessageProperties{ContentType: "application/json"}).Append(nil)

func keepsOptions(t *testing.T, s site) {
	r := s.start()
	p, source := r.connect(t, persistent("p")), r.connect(t, route.Hello{})
	m := retained("a/b", "1")
	m.Properties, m.Expiry = json, time.Hour
	source.publish(m)
	p.subscribeWith("a/#", route.Options{QoS: 1, ID: 7})
	p.subscribeWith("a/+", route.Options{ID: 300, KeepRetain: true, Replay: route.ReplayNever})
	p.subscribeWith("a/#", route.Options{QoS: 1, ID: 8, Replay: route.ReplayIfNew})
	p.leave(route.Dropped)
	m.Payload = []byte("2")
	source.publish(m, message("a/b/c", "3"))
	r.crash()

	p = s.start().connect(t, persistent("p"))
	m.Payload = []byte("4")
	p.publish(m)
	p.subscribeWith("+/b", route.Options{QoS: 1})
	wantIDs := [][]uint32{{7}, {8, 300}, {8}, {8, 300}, nil}
	for i, d := range p.expect("a/b=1", "a/b=2", "a/b/c=3", "a/b=4", "a/b=4") {
		plain := i == 2
		if !slices.Equal(slices.Sorted(slices.Values(d.IDs)), wantIDs[i]) || d.Retain == plain || d.Retained != (i == 0 || i == 4) || d.QoS != 1 {
			t.Errorf("message %d came as %+v", i+1, d.Delivery)
		}
		if !plain && (!bytes.Equal(d.Properties, json) || d.ExpiresIn > time.Hour+time.Second || d.ExpiresIn < time.Hour-patience) {
			t.Errorf("message %d has the properties %q, and expires in %v", i+1, d.Properties, d.ExpiresIn)
		}
	}
}

func expiresMessages(t *testing.T, s site) {
	r := s.start()
	p := r.connect(t, persistent("p"))
	p.subscribe("a/+")
	p.leave(route.Goodbye)
	brief, lasting := retained("a/brief", "1"), retained("a/lasting", "2")
	brief.Expiry, lasting.Expiry = 50*time.Millisecond, time.Hour
	r.connect(t, route.Hello{}).publish(brief, lasting)
	expired := time.Now().Add(2 * brief.Expiry)
	r.crash()

	r = s.start()
	eventually(t, "its time has passed", func() bool { return time.Now().After(expired) })
	p = r.connect(t, persistent("p"))
	if d := p.expect("a/lasting=2")[0]; d.Serial != 2 || r.Stats().Expired != 1 {
		t.Errorf("serial %d, with %d counted as expired", d.Serial, r.Stats().Expired)
	}
	p.subscribe("a/#")
	p.expect("a/lasting=2")
}

func expiresSessions(t *testing.T, s site) {
	r := s.start()
	for name, expiry := range map[string]time.Duration{"brief": 50 * time.Millisecond, "lasting": time.Hour} {
		r.connect(t, route.Hello{Name: name, Persistent: true, Expiry: expiry}).leave(route.Dropped)
	}
	shortened := r.connect(t, persistent("shortened"))
	shortened.SetExpiry(0)
	shortened.leave(route.Goodbye)
	r.connect(t, persistent("last")).leave(route.Goodbye)
	if !r.connect(t, route.Hello{Name: "last", Resume: true}).Present { // and its commit covers the others
		t.Error("a session is not resumed for one last connection")
	}
	expired := time.Now().Add(100 * time.Millisecond)
	r.crash()

	r = s.start()
	eventually(t, "its time has passed", func() bool { return time.Now().After(expired) })
	for _, name := range []string{"brief", "lasting", "shortened", "last"} {
		if present := r.connect(t, persistent(name)).Present; present != (name == "lasting") {
			t.Errorf("%s was resumed: %v", name, present)
		}
	}
	if r.connect(t, route.Hello{Name: "lasting", Persistent: true, Fresh: true}).Present {
		t.Error("a fresh start resumes the session")
	}
}

func delaysWills(t *testing.T, s site) {
	r := s.start()
	watcher := r.connect(t, persistent("watcher"))
	watcher.subscribe("state/+")
	drop := func(name string, delay, expiry time.Duration) (left time.Time) {
		hello := withWill(name, time.Hour)
		hello.Persistent, hello.Expiry, hello.Will.Delay, hello.Will.Properties = true, expiry, delay, json
		p := r.connect(t, hello)
		left = time.Now()
		p.leave(route.Dropped)
		return left
	}
	const short, long = 300 * time.Millisecond, 2500 * time.Millisecond
	expectAfter := func(name string, left time.Time, delay time.Duration) {
		t.Helper()
		d := watcher.expect("state/" + name + "=offline")[0]
		if waited := time.Since(left); waited < delay-5*time.Millisecond || !bytes.Equal(d.Properties, json) {
			t.Errorf("the will of %s came after %v, with %q", name, waited, d.Properties)
		}
	}
	expectAfter("late", drop("late", short, 0), short)
	expectAfter("expires", drop("expires", time.Hour, short), short)
	drop("afresh", time.Hour, 0)
	r.connect(t, route.Hello{Name: "afresh"})
	watcher.expect("state/afresh=offline")

	drop("returns", long, 0)
	r.connect(t, persistent("returns"))
	left := drop("gone", long, 0)
	watcher.subscribe("x") // and so all that is stored
	r.crash()
	watcher = s.start().connect(t, persistent("watcher"))
	expectAfter("gone", left, long)
	watcher.publish(message("x", "end"))
	watcher.expect("x=end")
}

func leavesOutItsOwn(t *testing.T, s site) {
	r := s.start()
	p, other := r.connect(t, persistent("p")), r.connect(t, route.Hello{})
	p.subscribeWith("a/#", route.Options{QoS: 1, NoLocal: true, ID: 1}).subscribeWith("a/both", route.Options{QoS: 1, ID: 2})
	other.subscribeWith("a/#", route.Options{QoS: 1, NoLocal: true})
	p.publish(message("a", "own"), message("a/both", "own"))
	other.publish(message("a", "other's"))
	other.expect("a=own", "a/both=own")
	p.take(2)
	p.subscribeWith("a/#", route.Options{QoS: 1}) // which must not change what came before
	p.publish(message("a", "wanted"))
	p.subscribeWith("a/#", route.Options{QoS: 1, NoLocal: true})
	r.crash()

	r = s.start()
	p = r.connect(t, persistent("p"))
	p.publish(message("a", "own again"))
	r.connect(t, route.Hello{}).publish(message("a", "end"))
	if got := p.expect("a/both=own", "a=other's", "a=wanted", "a=end"); !slices.Equal(got[0].IDs, []uint32{2}) {
		t.Errorf("its own message came for the subscriptions %v", got[0].IDs)
	}
}

// quotas lets in the users that it lists, with all rights.
type quotas map[string]route.Quota

type limited struct {
	everyone
	quota route.Quota
}

func (l limited) Quota() route.Quota { return l.quota }

func (quotas) Authenticate(context.Context, route.Login) error { return nil }
func (quotas) Credential(string) string                        { return "" }

func (q quotas) Rights(user, _ string) route.Rights {
	if quota, found := q[user]; found {
		return limited{quota: quota}
	}
	return nil
}

func as(user, name string) route.Hello {
	return route.Hello{Name: name, Persistent: true, Login: route.Login{User: user}}
}

// fillRetained returns how many messages of 10 KiB the user may still retain.
func (p *peer) fillRetained(prefix string) (count int) {
	for ; count < 20; count++ {
		var err error
		m := retained(prefix+strings.Repeat("x", count), strings.Repeat("x", 10<<10))
		p.until("there is room", func() bool { err = p.Publish(time.Now(), &m); return !errors.Is(err, route.ErrBusy) })
		if err != nil {
			break
		}
	}
	p.settle()
	return count
}

func limitsRetainedByUser(t *testing.T, s site) {
	policy := quotas{"ann": {Retained: 35 << 10}, "bob": {}}
	r := s.start()
	r.SetPolicy(time.Now(), policy)
	if ann, bob := r.connect(t, as("ann", "a")).fillRetained("ann/"), r.connect(t, as("bob", "b")).fillRetained("bob/"); ann != 3 || bob != 20 {
		t.Errorf("ann retained %d, and bob %d", ann, bob)
	}
	r.crash()

	r = s.start()
	r.SetPolicy(time.Now(), policy)
	ann := r.connect(t, as("ann", "a"))
	if more := ann.fillRetained("more/"); more != 0 {
		t.Errorf("after a crash she retained %d more", more)
	}
	r.connect(t, as("bob", "b")).publish(retained("ann/x", "bob's now"))
	if more := ann.fillRetained("more/"); more != 1 {
		t.Errorf("with one of hers replaced, she retained %d more", more)
	}
}

func freesTheNameOfARemovedUser(t *testing.T, s site) {
	r := s.start()
	r.SetPolicy(time.Now(), quotas{"ann": {}, "bob": {}})
	p := r.connect(t, as("ann", "p"))
	p.subscribe("a")
	p.publish(message("a", "hers"))
	p.leave(route.Goodbye)
	if _, err := r.dial(t, as("bob", "p")); err == nil || route.AsRefusal(err, route.Limit).Reason != route.Denied {
		t.Errorf("another user who takes the name gets %v", err)
	}
	r.SetPolicy(time.Now(), quotas{"bob": {}})
	p = r.connect(t, as("bob", "p"))
	p.subscribe("b")
	p.publish(message("a", "no"), message("b", "his"))
	if p.expect("b=his"); p.Present {
		t.Error("he is told that the session was resumed")
	}
}
