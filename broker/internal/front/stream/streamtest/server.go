// Package streamtest runs one front on a router of its own, and talks to it byte by
// byte, for the fronts' tests.
package streamtest

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// Patience is how long a test waits for what should happen at once.
const Patience = 20 * time.Second

// Server is a front on a loopback port. It stops when the test ends.
type Server struct {
	Router *route.Router
	Addr   string
	// Stop ends the front and the router, and waits for them.
	Stop func()

	t     testing.TB
	mu    sync.Mutex
	lines []string
}

// Start serves config's front. Each wrapper is applied to the listener.
func Start(t testing.TB, config stream.Config, core route.Config, wrappers ...func(net.Listener) net.Listener) *Server {
	t.Helper()
	return StartOn(t, nil, config, core, wrappers...)
}

// StartOn is Start with a store.
func StartOn(t testing.TB, disk store.Store, config stream.Config, core route.Config, wrappers ...func(net.Listener) net.Listener) *Server {
	t.Helper()
	s := &Server{t: t}
	config.Logger = slog.New(slog.NewTextHandler(s, nil))
	core.Logger = config.Logger
	keeper, err := local.New(time.Now(), core, disk)
	if err != nil {
		t.Fatal(err)
	}
	s.Router = keeper.Router()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	for _, wrap := range wrappers {
		listener = wrap(listener)
	}
	s.Addr, config.Router = listener.Addr().String(), s.Router
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = keeper.Run(ctx) }) // it fails only where a test broke the store
	running.Go(func() {
		if err := stream.Serve(ctx, listener, config); err != nil {
			t.Error(err)
		}
	})
	s.Stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(s.Stop)
	return s
}

// Write takes a line of the log.
func (s *Server) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lines = append(s.lines, string(line))
	return len(line), nil
}

// Logged waits for a line of the log that holds text.
func (s *Server) Logged(text string) {
	s.t.Helper()
	s.Until("the log holds "+text, func(route.Stats) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return slices.ContainsFunc(s.lines, func(line string) bool { return strings.Contains(line, text) })
	})
}

// Until waits for the router to reach a state.
func (s *Server) Until(what string, reached func(route.Stats) bool) {
	s.t.Helper()
	for start := time.Now(); !reached(s.Router.Stats()); time.Sleep(time.Millisecond) {
		if time.Since(start) > Patience {
			s.mu.Lock()
			log := strings.Join(s.lines, "")
			s.mu.Unlock()
			s.t.Fatalf("waited in vain until %s: %+v\n%s", what, s.Router.Stats(), log)
		}
	}
}

// Peer is a client of the router on no front. It takes messages only when asked.
type Peer struct {
	*route.Conn
	t    testing.TB
	news chan struct{}
}

// Peer connects a peer that subscribes to the filters.
func (s *Server) Peer(filters ...string) *Peer {
	s.t.Helper()
	p := &Peer{t: s.t, news: make(chan struct{}, 1)}
	var err error
	p.Conn, err = s.Router.Connect(time.Now(), &route.Hello{Front: "test"}, p)
	for i := 0; err == nil && i < len(filters); i++ {
		_, err = p.Subscribe(time.Now(), filters[i], route.Options{QoS: 2})
	}
	if err != nil {
		s.t.Fatal(err)
	}
	return p
}

// Wake is for the router.
func (p *Peer) Wake() {
	select {
	case p.news <- struct{}{}:
	default:
	}
}

// Send publishes a message at QoS 1.
func (p *Peer) Send(topic, payload string) {
	p.t.Helper()
	if err := p.Publish(time.Now(), &route.Publication{Topic: []byte(topic), Payload: []byte(payload), QoS: 1}); err != nil {
		p.t.Fatal(err)
	}
}

// Expect takes the next message, which must be this one.
func (p *Peer) Expect(topic, payload string) {
	p.t.Helper()
	var got string
	var serial uint64
	for {
		p.Drain(time.Now(), func(d *route.Delivery) bool {
			if serial != 0 {
				return false
			}
			got, serial = d.Topic.Name+" "+string(d.Payload), d.Serial
			return true
		})
		if serial != 0 {
			break
		}
		select {
		case <-p.news:
		case <-time.After(Patience):
			p.t.Fatalf("no message came; want %s %.80q", topic, payload)
		}
	}
	p.Ack(time.Now(), serial)
	if want := topic + " " + payload; got != want {
		p.t.Fatalf("got the message %.80q, want %.80q", got, want)
	}
}
