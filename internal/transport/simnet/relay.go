package simnet

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// Direction is which way a datagram crosses a relay.
type Direction int

// Up is from a client to the server, and Down is back.
const (
	Up Direction = iota
	Down
)

// Config describes a relay. Only To is required.
type Config struct {
	Listen string // a free port on 127.0.0.1 by default
	To     string
	// Faults applies to each direction. All clients share its Rate.
	Faults Faults
	Seed   uint64
	// MaxClients is how many source addresses are served at once, 1,024 by default.
	MaxClients int
	// Idle is how long a silent client keeps its upstream port, 5 minutes by default.
	Idle   time.Duration
	Logger *slog.Logger
}

// Relay forwards UDP between its clients and one server over a bad link. Like
// a NAT, it gives each client an upstream port of its own. Its methods are safe
// for concurrent use.
type Relay struct {
	config  Config
	server  netip.AddrPort
	front   udpio.Conn
	wake    chan struct{}
	stop    chan struct{}
	workers sync.WaitGroup

	mu     sync.Mutex
	links  [2]*Link // by Direction
	flows  map[udpio.Path]*flow
	drop   func(Direction, []byte) bool
	batch  udpio.Batch
	closed bool
	err    error
}

// Listen starts a relay, which runs until Close.
func Listen(config Config) (*Relay, error) {
	config.Listen = cmp.Or(config.Listen, "127.0.0.1:0")
	config.MaxClients = cmp.Or(config.MaxClients, 1024)
	config.Idle = cmp.Or(config.Idle, 5*time.Minute)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if err := config.Faults.Validate(); err != nil {
		return nil, err
	}
	server, err := resolve(config.To)
	if err != nil {
		return nil, err
	}
	front, err := udpio.Listen(config.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", config.Listen, err)
	}
	if reaches(server, front.LocalAddr()) {
		front.Close()
		return nil, fmt.Errorf("%s is the relay itself: forward to the broker's address", config.To)
	}
	r := &Relay{
		config: config, server: server, front: front,
		wake: make(chan struct{}, 1), stop: make(chan struct{}),
		links: [2]*Link{NewLink(config.Faults, config.Seed), NewLink(config.Faults, ^config.Seed)},
		flows: map[udpio.Path]*flow{},
	}
	r.workers.Go(r.readClients)
	r.workers.Go(r.keepTime)
	return r, nil
}

func resolve(address string) (netip.AddrPort, error) {
	udp, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("cannot forward to %q: %w", address, err)
	}
	if udp.IP == nil || udp.Port == 0 {
		return netip.AddrPort{}, fmt.Errorf("cannot forward to %q: want host:port", address)
	}
	return netip.AddrPortFrom(udp.AddrPort().Addr().Unmap(), uint16(udp.Port)), nil
}

// reaches reports whether what is sent to target plainly comes back to bound.
func reaches(target, bound netip.AddrPort) bool {
	local := target.Addr().IsLoopback() && bound.Addr().IsUnspecified() || target.Addr().IsUnspecified()
	return target == bound || local && target.Port() == bound.Port()
}

// Addr is the host:port for clients to use in place of the server's.
func (r *Relay) Addr() string { return r.front.LocalAddr().String() }

// SetFaults changes both directions, for datagrams that arrive from now on.
func (r *Relay) SetFaults(faults Faults) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, link := range r.links {
		link.SetFaults(faults)
	}
}

// SetDrop shows drop every datagram before the faults apply, and discards those
// for which it returns true. Calls never overlap; they must not keep the data
// or use the relay. Nil removes the hook.
func (r *Relay) SetDrop(drop func(way Direction, data []byte) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drop = drop
}

// Stats counts one direction's datagrams, without those that a hook or a black hole took.
func (r *Relay) Stats(way Direction) Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.links[way].Stats()
}

// Done is closed once the relay has stopped, by Close or because its socket failed.
func (r *Relay) Done() <-chan struct{} { return r.stop }

// Close stops the relay and waits for it. It returns the failure that had
// already stopped it, if any.
func (r *Relay) Close() error {
	r.shut(nil)
	r.workers.Wait()
	return r.err
}

func (r *Relay) shut(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	r.closed, r.err = true, cause
	close(r.stop)
	r.front.Close()
	for _, f := range r.flows {
		r.forget(f)
	}
}

func (r *Relay) readClients() {
	for {
		datagrams, err := r.front.Read()
		if err != nil {
			if !errors.Is(err, net.ErrClosed) {
				r.shut(fmt.Errorf("relay on %s: %w", r.Addr(), err))
			}
			return
		}
		r.mu.Lock()
		now := time.Now()
		for _, d := range datagrams {
			if f := r.flowFor(d.Path); f != nil {
				r.carry(now, Up, f, d.Data)
			}
		}
		r.mu.Unlock()
	}
}

// carry puts a datagram on its link. The caller holds mu.
func (r *Relay) carry(now time.Time, way Direction, f *flow, data []byte) {
	if f.blackholed {
		return
	}
	f.active = now
	if r.drop != nil && r.drop(way, data) {
		return
	}
	link := r.links[way]
	before := link.Deadline()
	link.send(now, data, f)
	r.deliver(now, way)
	if !link.Deadline().Equal(before) {
		select {
		case r.wake <- struct{}{}:
		default:
		}
	}
}

// deliver writes what has crossed a link by now. The caller holds mu.
func (r *Relay) deliver(now time.Time, way Direction) {
	for p, ok := r.links[way].receive(now); ok; p, ok = r.links[way].receive(now) {
		if p.flow.blackholed {
			continue
		}
		conn := r.front
		if way == Up {
			conn = p.flow.upstream
		}
		r.batch.Add(p.flow.client, p.data)
		_ = conn.Write(&r.batch) // to a closed socket, the datagram is simply lost
	}
}

// keepTime delivers delayed datagrams and expires idle clients.
func (r *Relay) keepTime() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for sweep := time.Now(); ; {
		select {
		case <-r.stop:
			return
		case <-r.wake:
		case <-timer.C:
		}
		r.mu.Lock()
		now := time.Now()
		if !now.Before(sweep) {
			r.expire(now)
			sweep = now.Add(r.config.Idle / 4)
		}
		next := sweep
		for way, link := range r.links {
			r.deliver(now, Direction(way))
			if due := link.Deadline(); !due.IsZero() && due.Before(next) {
				next = due
			}
		}
		r.mu.Unlock()
		timer.Reset(time.Until(next))
	}
}
