package simulation

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// closeTime is how long a client tries to say goodbye.
const closeTime = 3 * time.Second

// A program is what runs on a host, on top of its endpoint.
type program interface {
	// start begins a run, with nothing remembered from the last.
	start()
	// step follows whatever happened to the endpoint, and takes its events.
	step(events []endpoint.Event)
	// end says that the run is over, and whether its goodbye was answered.
	end(saidGoodbye bool)
}

// A host is a machine with one client on it. Like package client, it flushes its
// endpoint only when that says it is needed.
type host struct {
	*world
	name     string
	hello    wire.Options
	program  program
	up, down *way

	endpoint     *endpoint.Endpoint // nil between runs
	startedAt    time.Duration
	due          alarm
	batch        udpio.Batch
	closing      bool
	goodbyeSent  bool
	saidGoodbye  bool // and the broker answered it
	retired      bool // it does not start again
	prompt       bool // it starts again as soon as it can
	stalledTill  time.Duration
	port         uint16 // as the broker sees it
	portIsDead   bool
	sessions     uint64
	toldOfBreach bool // of the present session's end
}

func (w *world) addHost(name string, faults simnet.Faults, p program) *host {
	h := &host{world: w, name: name, program: p}
	h.hello = wire.Options{
		Name:       name,
		Persistent: w.oneIn(2),
		Window:     pick[uint64](w.clock, 1, 1, 2, 8, 64, link.MaxAutoWindow, link.MaxAutoWindow),
		KeepAlive:  pick(w.clock, time.Second, 3*time.Second, 10*time.Second),
	}
	address := hostAddress(len(w.hosts))
	h.up = newWay(w.clock, name+" >", faults, func(port uint16, datagram []byte) {
		if w.broker != nil {
			w.broker.receive(udpio.Datagram{Path: udpio.Path{Remote: netip.AddrPortFrom(address, port)}, Data: datagram})
		}
	})
	h.down = newWay(w.clock, name+" <", faults, h.receive)
	h.due = alarm{clock: w.clock, ring: h.flush}
	w.hosts = append(w.hosts, h)
	w.after(w.upTo(time.Second), h.start)
	return h
}

func (h *host) start() {
	if h.retired {
		return
	}
	h.logf("%s: started, persistent %v, window %d, keep-alive %v", h.name, h.hello.Persistent, h.hello.Window, h.hello.KeepAlive)
	h.endpoint = endpoint.New(h.now(), endpoint.Config{
		Brokers: []string{"broker"}, Hello: h.hello, Auto: h.hello.Window > link.MaxWindow,
		MaxInbox: 2 << 20, Random: rand.New(rand.NewPCG(h.Uint64(), 0)),
	})
	h.startedAt, h.closing, h.goodbyeSent, h.saidGoodbye, h.sessions = h.elapsed, false, false, false, 0
	h.program.start()
	h.flush()
}

// running reports that the program may use the endpoint.
func (h *host) running() bool { return h.endpoint != nil && !h.closing }

func (h *host) stats() endpoint.Stats { return h.endpoint.Stats(h.now()) }

func (h *host) newPort() { h.port, h.portIsDead = h.port+1, false }

func (h *host) receive(port uint16, datagram []byte) {
	if h.endpoint != nil && port == h.port && !h.portIsDead {
		if p, _ := wire.ParsePacket(datagram); p.Type == wire.TypeClose && h.goodbyeSent {
			h.saidGoodbye = true
		}
		h.endpoint.Handle(h.now(), datagram)
		h.flush()
	}
}

func (h *host) flush() {
	e := h.endpoint
	if e == nil {
		return
	}
	if e.WantsSocket(h.now()) {
		h.newPort()
		e.Opened(h.now(), wire.MaxPacket, 1024)
	}
	h.due.set(e.Flush(h.now(), &h.batch))
	for d := range h.batch.All() {
		if p, _ := wire.ParsePacket(d.Data); p.Type == wire.TypeClose {
			if h.goodbyeSent = true; !h.closing {
				h.fail("%s ended its session: %w", h.name, e.Cause())
			}
		}
		if !h.portIsDead {
			h.up.send(h.port, d.Data)
		}
	}
	h.batch.Reset()
	events := e.TakeEvents()
	h.follow(events)
	h.program.step(events)
	if err := e.Err(); err != nil {
		if !h.closing {
			h.fail("%s gave up: %w", h.name, err)
		}
		h.abort()
	}
}

// follow checks that no session gives way to another without the program hearing of it.
func (h *host) follow(events []endpoint.Event) {
	for _, event := range events {
		h.logf("%s: event %+v", h.name, event)
		h.toldOfBreach = h.toldOfBreach || event.Kind == endpoint.Disconnected
		if errors.Is(event.Err, endpoint.ErrTooSlow) {
			h.note(h.name, "closed as too slow")
		}
	}
	if stats := h.stats(); stats.Connected {
		if stats.Reconnects != h.sessions && !h.toldOfBreach {
			h.fail("promise 3: %s has a new session, and was not told that the last one ended", h.name)
		}
		h.sessions, h.toldOfBreach = stats.Reconnects, false
	}
}

// nudge follows a call that gave the endpoint something to send.
func (h *host) nudge() {
	if h.endpoint.SendState() != endpoint.Blocked {
		h.due.set(h.now())
	}
}

func (h *host) publish(m endpoint.Outgoing, call *endpoint.Call) {
	if err := h.endpoint.Enqueue(h.elapsed-h.startedAt, &m, call); err != nil {
		h.fail("%s cannot publish: %w", h.name, err)
	}
	h.nudge()
}

func (h *host) subscribe(filters ...string) { h.subscribeWith(false, filters...) }

func (h *host) subscribeWith(noLocal bool, filters ...string) {
	var flags wire.Flags
	if noLocal {
		flags = wire.FlagNoLocal
	}
	if _, err := h.endpoint.SubscribeWith(flags, filters...); err != nil {
		h.fail("%s cannot subscribe: %w", h.name, err)
	}
	h.nudge()
}

// read hands the waiting messages to handle, with their ages as package client gives them.
func (h *host) read(handle func(m endpoint.Incoming, age time.Duration)) {
	var next [1]endpoint.Incoming
	for h.running() && h.elapsed >= h.stalledTill && h.endpoint.Peek(next[:]) > 0 {
		age := h.elapsed - h.startedAt - next[0].Made
		if age < time.Second {
			age = 0
		}
		if handle(next[0], age); h.endpoint.Handled(1) {
			h.due.set(h.now())
		}
	}
}

func (h *host) stall(d time.Duration) {
	h.stalledTill = h.elapsed + d
	h.after(d, func() {
		if h.endpoint != nil {
			h.program.step(nil)
		}
	})
}

func (h *host) close() {
	if e := h.endpoint; h.running() {
		h.closing = true
		e.Close()
		h.flush()
		h.after(closeTime, func() {
			if h.endpoint == e {
				h.abort()
			}
		})
	}
}

// abort ends the run at once. The next starts when this one's packets have landed.
func (h *host) abort() {
	if h.endpoint != nil {
		h.program.end(h.saidGoodbye)
		h.endpoint = nil
		pause := h.upTo(pick(h.clock, time.Second, 10*time.Second))
		if h.prompt {
			pause = 0
		}
		h.after(longestTransit+pause, h.start)
	}
}
