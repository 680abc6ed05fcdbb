package route

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
)

// bench is a router in virtual time.
type bench struct {
	*Router
	t   *testing.T
	now time.Time
}

func newBench(t *testing.T, config Config) *bench {
	b := &bench{t: t, now: time.Unix(1_800_000_000, 0)}
	b.start(config)
	return b
}

func (b *bench) start(config Config) {
	b.t.Helper()
	var err error
	b.Router, err = New(b.now, config)
	b.must(err)
}

// crash replaces the router with one that has only what was committed.
func (b *bench) crash() { b.start(b.config) }

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) refused(err error, reason Reason, names string) {
	b.t.Helper()
	if r, ok := errors.AsType[*Refusal](err); !ok || r.Reason != reason || !strings.Contains(r.Detail, names) {
		b.t.Errorf("got %v, want a refusal for %v that names %q", err, reason, names)
	}
}

func (b *bench) wait(d time.Duration) {
	b.now = b.now.Add(d)
	b.Tick(b.now)
}

// sync runs Sync until it has nothing left to do.
func (b *bench) sync() {
	b.t.Helper()
	for {
		select {
		case <-b.journal.work:
			b.must(b.Sync(b.now))
		default:
			return
		}
	}
}

type visitor struct {
	*Conn
	b     *bench
	wakes int
}

func (v *visitor) Wake() { v.wakes++ }

func (b *bench) join(hello Hello, filters ...string) *visitor {
	b.t.Helper()
	v := &visitor{b: b}
	var err error
	v.Conn, err = b.Connect(b.now, &hello, v)
	b.must(err)
	for _, filter := range filters {
		_, err := v.Subscribe(b.now, filter, Options{QoS: 1})
		b.must(err)
	}
	return v
}

func (v *visitor) leave() { v.Close(v.b.now, Refuse(Goodbye, "goodbye")) }

func (v *visitor) say(topic, payload string) error {
	return v.Publish(v.b.now, &Publication{Topic: []byte(topic), Payload: []byte(payload), QoS: 1})
}

func (v *visitor) keep(topic, payload string) error {
	return v.Publish(v.b.now, &Publication{Topic: []byte(topic), Payload: []byte(payload), QoS: 1, Retain: true})
}

// take acknowledges and returns all that is owed, with copies of the payloads.
func (v *visitor) take() (all []Delivery) {
	for {
		v.b.sync()
		before := len(all)
		v.Drain(v.b.now, func(d *Delivery) bool {
			all = append(all, *d)
			all[len(all)-1].Payload = slices.Clone(d.Payload)
			return true
		})
		if len(all) == before {
			return all
		}
		v.Ack(v.b.now, all[len(all)-1].Serial)
	}
}

func (v *visitor) expect(payloads ...string) []Delivery {
	v.b.t.Helper()
	all := v.take()
	if !slices.EqualFunc(all, payloads, func(d Delivery, payload string) bool { return string(d.Payload) == payload }) {
		v.b.t.Fatalf("got %+v, want %q", all, payloads)
	}
	return all
}
