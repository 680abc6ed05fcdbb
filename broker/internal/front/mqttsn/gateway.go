// Package mqttsn is the MQTT-SN 1.2 front. It owns that protocol's messages,
// topic ids, resends and sleep, and leaves sessions, queues and permissions to
// package route. Its core, gateway, is handed datagrams and the time; only
// Server knows a socket or a clock.
package mqttsn

import (
	"container/list"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

const (
	frontName = "mqtt-sn"

	// A stranger gets few answers, so that two parties who each answer a
	// DISCONNECT with a DISCONNECT cannot keep each other busy.
	strangerAnswers = 8
	strangerWindow  = 10 * time.Second
	// handshakeTime is how long a client may take over its will.
	handshakeTime = 2 * time.Minute
	// mostSilent bounds the clients that have sent nothing since their CONNECT,
	// whose address may be forged.
	mostSilent = 16 << 10
)

// peer is where a client is: at an address, or behind the forwarder there.
type peer struct {
	remote   netip.AddrPort
	envelope string // the forwarder's header, with the node's id
}

// origin is a peer, and the address that it contacted.
type origin struct {
	peer
	local netip.Addr
}

// gateway is the passive core. What it has to send collects in out, which its
// owner empties. Only a client's Wake may be called from another goroutine.
type gateway struct {
	config        Config
	router        *route.Router
	log           *slog.Logger
	predefinedIDs map[string]uint16
	seed          maphash.Seed
	out           udpio.Batch

	named      map[string]*client // absent persistent ones included
	at         map[peer]*client
	silent     list.List // of *client, oldest first
	mostSilent int
	handshakes recent[handshake]
	admitting  map[string]*admission
	fresh      []*admission // which the owner has yet to start
	strangers  recent[int]
	anyone     *client // publishes at QoS -1
	agenda     agenda
	names      budget // topic tables and wills
	waiting    budget // messages that the router has no room for yet
}

func newGateway(router *route.Router, config Config, log *slog.Logger) (*gateway, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	limits := router.Limits()
	g := &gateway{
		config:        config,
		router:        router,
		log:           log.With("front", frontName),
		predefinedIDs: map[string]uint16{},
		seed:          maphash.MakeSeed(),
		named:         map[string]*client{},
		at:            map[peer]*client{},
		admitting:     map[string]*admission{},
		mostSilent:    mostSilent,
		handshakes:    recent[handshake]{lifetime: handshakeTime},
		strangers:     recent[int]{lifetime: strangerWindow},
		names:         budget{limit: limits.Names / 2},
		waiting:       budget{limit: limits.Memory / 16},
	}
	g.agenda.news = make(chan struct{}, 1)
	g.anyone = g.newClient("")
	for id, name := range config.Predefined {
		g.predefinedIDs[name] = id
	}
	return g, nil
}

// receive takes one datagram, and keeps no part of it.
func (g *gateway) receive(now time.Time, d udpio.Datagram) {
	envelope, inner := unwrap(d.Data)
	from := origin{peer{d.Path.Remote, envelope}, d.Path.Local}
	m, err := parse(inner)
	if err != nil {
		if g.heeds(now, from) {
			g.log.Debug("ignored a datagram", "from", from.remote, "detail", err)
		}
		return
	}
	switch {
	case layouts[m.kind].toClient:
	case m.kind == searchGW:
		g.answerStranger(now, from, message{kind: gwInfo, code: g.config.GatewayID})
	case m.kind == publish && m.flags.qos() == qosMinusOne:
		g.publishUnconnected(now, from, m)
	case g.shakeHands(now, from, m):
	default:
		if c := g.find(now, from, m); c != nil {
			c.receive(now, m)
			c.step(now)
		} else {
			g.answerStranger(now, from, message{kind: disconnect})
		}
	}
}

// find returns the client that sent m. A PINGREQ that names a client also says
// where it is now.
func (g *gateway) find(now time.Time, from origin, m message) *client {
	c := g.at[from.peer]
	if m.kind == pingReq && len(m.data) > 0 {
		if c = g.named[string(m.data)]; c == nil || !c.connected() {
			return nil
		}
	}
	if c != nil {
		c.moveTo(now, from)
	}
	return c
}

// advance does what is due, until it is time to empty out.
func (g *gateway) advance(now time.Time) {
	g.agenda.collect(now)
	for !g.out.Full() {
		c := g.agenda.next(now)
		if c == nil {
			return
		}
		c.step(now)
	}
}

// deadline is when advance is due unless agenda.news says so earlier, or zero.
func (g *gateway) deadline() time.Time { return g.agenda.earliest() }

func (g *gateway) send(to origin, m message) {
	g.out.Add(udpio.Path{Remote: to.remote, Local: to.local}, m.append(append(g.out.Buffer(), to.envelope...)))
}

// heeds reports whether a sender with no session is still worth an answer or a
// line in the log.
func (g *gateway) heeds(now time.Time, from origin) bool {
	count := g.strangers.get(now, from.peer)
	if count == nil {
		count = g.strangers.add(now, from.peer)
	}
	*count = min(*count, strangerAnswers) + 1
	return *count <= strangerAnswers
}

func (g *gateway) answerStranger(now time.Time, to origin, m message) {
	if g.heeds(now, to) {
		g.send(to, m)
	}
}

// returnCode is all that MQTT-SN can say about an error of the router.
func returnCode(err error) uint8 {
	if err == nil {
		return accepted
	}
	switch route.AsRefusal(err, route.Limit).Reason {
	case route.Limit, route.Storage:
		return congestion
	case route.InvalidTopic:
		return invalidTopicID
	default:
		return notSupported
	}
}
