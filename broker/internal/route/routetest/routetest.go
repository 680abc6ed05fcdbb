// Package routetest runs a router with the local keeper in virtual time, and has
// clients for it that need no front.
package routetest

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// Bench is a router in virtual time.
type Bench struct {
	*route.Router
	Keeper *local.Keeper
	Now    time.Time

	t      testing.TB
	config route.Config
	disk   store.Store
}

// New returns a bench on disk, which may be nil.
func New(t testing.TB, disk store.Store, config route.Config) *Bench {
	b := &Bench{t: t, Now: time.Unix(1_800_000_000, 0), config: config, disk: disk}
	b.Crash()
	return b
}

// Crash replaces the router with one that has only what was committed.
func (b *Bench) Crash() {
	b.t.Helper()
	var err error
	b.Keeper, err = local.New(b.Now, b.config, b.disk)
	b.Must(err)
	b.Router = b.Keeper.Router()
}

func (b *Bench) Must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *Bench) Refused(err error, reason route.Reason, names string) {
	b.t.Helper()
	if r, ok := errors.AsType[*route.Refusal](err); !ok || r.Reason != reason || !strings.Contains(r.Detail, names) {
		b.t.Errorf("got %v, want a refusal for %v that names %q", err, reason, names)
	}
}

func (b *Bench) Wait(d time.Duration) {
	b.Now = b.Now.Add(d)
	b.Tick(b.Now)
}

// Sync commits and works until nothing is left to do.
func (b *Bench) Sync() {
	b.t.Helper()
	for {
		select {
		case <-b.Keeper.SyncDue():
			b.Must(b.Keeper.Sync(b.Now))
		case <-b.WorkDue():
			b.Work(b.Now)
		default:
			return
		}
	}
}

// Client is a connection that takes messages only when asked.
type Client struct {
	*route.Conn
	b     *Bench
	Wakes int
}

func (v *Client) Wake() { v.Wakes++ }

func (b *Bench) Join(hello route.Hello, filters ...string) *Client {
	b.t.Helper()
	v := &Client{b: b}
	var err error
	v.Conn, err = b.Connect(b.Now, &hello, v)
	b.Must(err)
	for _, filter := range filters {
		_, err := v.Subscribe(b.Now, filter, route.Options{QoS: 1})
		b.Must(err)
	}
	return v
}

func (v *Client) Leave() { v.Close(v.b.Now, route.Refuse(route.Goodbye, "goodbye")) }

func (v *Client) Say(topic, payload string) error {
	return v.Publish(v.b.Now, &route.Publication{Topic: []byte(topic), Payload: []byte(payload), QoS: 1})
}

func (v *Client) Retain(topic, payload string) error {
	return v.Publish(v.b.Now, &route.Publication{Topic: []byte(topic), Payload: []byte(payload), QoS: 1, Retain: true})
}

// Take acknowledges and returns all that is owed, with copies of the payloads.
func (v *Client) Take() (all []route.Delivery) {
	for {
		v.b.Sync()
		before := len(all)
		v.Drain(v.b.Now, func(d *route.Delivery) bool {
			all = append(all, *d)
			all[len(all)-1].Payload = slices.Clone(d.Payload)
			all[len(all)-1].Properties = slices.Clone(d.Properties)
			return true
		})
		if len(all) == before {
			return all
		}
		v.Ack(v.b.Now, all[len(all)-1].Serial)
	}
}

func (v *Client) Expect(payloads ...string) []route.Delivery {
	v.b.t.Helper()
	all := v.Take()
	if !slices.EqualFunc(all, payloads, func(d route.Delivery, payload string) bool { return string(d.Payload) == payload }) {
		v.b.t.Fatalf("got %+v, want %q", all, payloads)
	}
	return all
}

// Fill publishes until the router is busy, and returns how many it took.
func (v *Client) Fill(name string) (count int) {
	for !errors.Is(v.Say(name, "x"), route.ErrBusy) {
		count++
	}
	return count
}
