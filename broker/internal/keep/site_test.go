package keep_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared/cluster"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	lease  = time.Second
	outage = patience
)

// site is what the clients of some brokers take for one.
type site interface {
	// start returns a router that carries on from all that the site has stored.
	start() *running
}

// running is a router at work.
type running struct {
	*route.Router
	stop  func() // in good order
	crash func() // nothing more is stored
	link  *link  // to NATS, if it has one
}

func run(t testing.TB, router *route.Router, drive func(context.Context) error, sever func()) *running {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- drive(ctx) }()
	end := sync.OnceValue(func() error { cancel(); return <-ended })
	crashed := false
	r := &running{Router: router, crash: func() { crashed = true; sever(); cancel() }}
	r.stop = func() {
		router.Stop(time.Now())
		if err := end(); err != nil && !crashed {
			t.Errorf("stopping: %v", err)
		}
	}
	t.Cleanup(r.stop)
	return r
}

// diskSite is one broker at a time, on a data folder.
type diskSite struct {
	t      testing.TB
	dir    string
	limits route.Limits
	last   *running
}

type severable struct {
	store.Store
	severed atomic.Bool
}

func (s *severable) Commit(batch store.Batch) error {
	if s.severed.Load() {
		return errors.New("the broker has crashed")
	}
	return s.Store.Commit(batch)
}

func (s *diskSite) start() *running {
	if s.last != nil {
		s.last.stop()
	}
	disk, err := store.Open(s.dir)
	must(s.t, err)
	kept := &severable{Store: disk}
	keeper, err := local.New(time.Now(), route.Config{Limits: s.limits}, kept)
	must(s.t, err)
	drive := func(ctx context.Context) error { return errors.Join(keeper.Run(ctx), disk.Close()) }
	s.last = run(s.t, keeper.Router(), drive, func() { kept.severed.Store(true) })
	return s.last
}

// natsSite is any number of brokers, each with a link of its own to one NATS server.
type natsSite struct {
	t      testing.TB
	server *server.Server
	config cluster.Config
	limits route.Limits
}

func newSite(t testing.TB) *natsSite { return &natsSite{t: t, server: startNATS(t)} }

func (s *natsSite) start() *running {
	r, release := s.startHeld()
	release()
	return r
}

// startHeld returns a broker that has joined, and commits nothing until it is released.
func (s *natsSite) startHeld() (r *running, release func()) {
	l, config := newLink(s.t, s.server.Addr().String()), s.config
	config.URL, config.Lease, config.Outage = l.url(), cmp.Or(config.Lease, lease), cmp.Or(config.Outage, outage)
	node, err := cluster.Join(s.t.Context(), config, route.Config{Limits: s.limits})
	must(s.t, err)
	held, release := context.WithCancel(s.t.Context())
	r = run(s.t, node.Router(), func(ctx context.Context) error { <-held.Done(); return node.Run(ctx) }, func() { l.cut() })
	r.link = l
	return r, release
}

// peer is a client, and the front that serves it.
type peer struct {
	*route.Conn
	t     testing.TB
	woken chan struct{}
}

func (p *peer) Wake() {
	select {
	case p.woken <- struct{}{}:
	default:
	}
}

func (r *running) dial(t testing.TB, hello route.Hello) (p *peer, err error) {
	p = &peer{t: t, woken: make(chan struct{}, 1)}
	if r.MustAdmit(&hello) {
		err = r.Admit(t.Context(), &hello)
	}
	if err == nil {
		p.Conn, err = r.Connect(time.Now(), &hello, p)
	}
	return p, err
}

// connect tries again while the broker is unavailable, as a client does.
func (r *running) connect(t testing.TB, hello route.Hello) (p *peer) {
	t.Helper()
	var err error
	eventually(t, "the broker is available", func() bool {
		p, err = r.dial(t, hello)
		return err == nil || route.AsRefusal(err, route.Limit).Reason != route.Unavailable
	})
	must(t, err)
	p.settle()
	return p
}

// until looks again only after a Wake, so that one that is missing fails the test.
func (p *peer) until(what string, holds func() bool) {
	p.t.Helper()
	for deadline := time.After(patience); !holds(); {
		select {
		case <-p.woken:
		case <-deadline:
			p.t.Fatalf("waited in vain until %s; closed: %v", what, p.Closed())
		}
	}
}

func (p *peer) settle() {
	p.t.Helper()
	ticket := p.Ticket()
	p.until("a ticket settles", func() bool { return p.Settled(ticket) })
}

func (p *peer) awaitClose() route.Reason {
	p.t.Helper()
	p.until("the connection ends", func() bool { return p.Closed() != nil })
	return p.Closed().Reason
}

func (p *peer) leave(why route.Reason) { p.Close(time.Now(), route.Refuse(why, "the test says so")) }

func (p *peer) subscribe(filters ...string) {
	p.t.Helper()
	for _, filter := range filters {
		_, err := p.Subscribe(time.Now(), filter, route.Options{QoS: 2})
		must(p.t, err)
	}
	p.settle()
}

func (p *peer) subscribeWith(filter string, options route.Options) *peer {
	p.t.Helper()
	_, err := p.Subscribe(time.Now(), filter, options)
	must(p.t, err)
	p.settle()
	return p
}

func message(topic, payload string) route.Publication {
	return route.Publication{Topic: []byte(topic), Payload: []byte(payload), QoS: 1}
}

func retained(topic, payload string) route.Publication {
	m := message(topic, payload)
	m.Retain = true
	return m
}

// send waits for room, and not for the ACK.
func (p *peer) send(messages ...route.Publication) {
	p.t.Helper()
	for _, m := range messages {
		var err error
		p.until("there is room", func() bool { err = p.Publish(time.Now(), &m); return !errors.Is(err, route.ErrBusy) })
		must(p.t, err)
	}
}

func (p *peer) publish(messages ...route.Publication) {
	p.t.Helper()
	p.send(messages...)
	p.settle()
}

// delivery is a route.Delivery that may be kept.
type delivery struct {
	route.Delivery
	text string // topic=payload
}

// peek takes up to count of the messages that are waiting, and acknowledges none.
func (p *peer) peek(count int) (got []delivery) {
	p.Drain(time.Now(), func(d *route.Delivery) bool {
		if len(got) == count {
			return false
		}
		got = append(got, delivery{*d, d.Topic.Name + "=" + string(d.Payload)})
		got[len(got)-1].Properties = bytes.Clone(d.Properties)
		return true
	})
	return got
}

// take waits for count messages, and acknowledges none.
func (p *peer) take(count int) (got []delivery) {
	p.t.Helper()
	p.until("messages arrive", func() bool { got = append(got, p.peek(count-len(got))...); return len(got) == count })
	return got
}

// expect takes and acknowledges the next messages, each written topic=payload.
func (p *peer) expect(texts ...string) (got []delivery) {
	p.t.Helper()
	for _, text := range texts {
		d := p.take(1)[0]
		if d.text != text {
			p.t.Fatalf("message %d is %.80q, want %.80q", d.Serial, d.text, text)
		}
		p.Ack(time.Now(), d.Serial)
		got = append(got, d)
	}
	return got
}
