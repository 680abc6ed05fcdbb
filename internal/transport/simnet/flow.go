package simnet

import (
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// flow is one client's entry in the relay's table, guarded by the relay's mutex.
type flow struct {
	client     udpio.Path
	upstream   udpio.Conn
	active     time.Time
	blackholed bool
}

// Rebind gives every client a new upstream port, as a NAT that restarted does.
// What the server sends to the old ports is lost.
func (r *Relay) Rebind() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.flows {
		old := f.upstream // still open, so that the new port has to differ
		if err := r.connect(f); err != nil {
			return err
		}
		old.Close()
	}
	return nil
}

// Blackhole drops, for good, everything from and to the ports that clients have
// used so far, as a stale NAT entry does. A client's new socket gets through.
func (r *Relay) Blackhole() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.flows {
		f.blackholed = true
	}
}

// flowFor returns nil for a new client that cannot be served.
func (r *Relay) flowFor(client udpio.Path) *flow {
	if f, known := r.flows[client]; known || r.closed {
		return f
	}
	if len(r.flows) >= r.config.MaxClients {
		r.config.Logger.Warn("too many clients: dropping a new one's datagrams", "client", client.Remote, "limit", r.config.MaxClients)
		return nil
	}
	f := &flow{client: client}
	if err := r.connect(f); err != nil {
		r.config.Logger.Warn("dropping a new client's datagrams", "client", client.Remote, "error", err)
		return nil
	}
	r.flows[client] = f
	return f
}

func (r *Relay) connect(f *flow) error {
	upstream, err := udpio.Dial(r.server)
	if err != nil {
		return fmt.Errorf("cannot open a socket to %s: %w", r.server, err)
	}
	f.upstream = upstream
	r.workers.Go(func() { r.readServer(f, upstream) })
	return nil
}

func (r *Relay) readServer(f *flow, upstream udpio.Conn) {
	for {
		datagrams, err := upstream.Read()
		if err != nil {
			break
		}
		r.mu.Lock()
		now := time.Now()
		for _, d := range datagrams {
			r.carry(now, Down, f, d.Data)
		}
		r.mu.Unlock()
	}
	// If the socket failed by itself, the client's next datagram opens another.
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.flows[f.client] == f && f.upstream == upstream && !f.blackholed {
		r.forget(f)
	}
}

func (r *Relay) expire(now time.Time) {
	for _, f := range r.flows {
		// A datagram may still be crossing after its sender fell silent.
		if !f.blackholed && now.Sub(f.active) >= r.config.Idle+2*r.links[Up].faults.Delay {
			r.forget(f)
		}
	}
}

func (r *Relay) forget(f *flow) {
	delete(r.flows, f.client)
	f.upstream.Close()
}
