// Package mqttsn is the MQTT-SN 1.2 front. It owns that protocol's messages,
// topic ids, resends and sleep, and leaves sessions, queues and permissions to
// package route. A Gateway is passive: it is handed datagrams and asked to flush.
// Serve drives one from a socket.
package mqttsn

import (
	"container/list"
	"context"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/timers"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

const (
	frontName = "mqtt-sn"

	// A sender with no session gets few answers, so that two parties who each answer a
	// DISCONNECT with a DISCONNECT cannot keep each other busy.
	maxUnconnectedAnswers = 8
	unconnectedWindow     = 10 * time.Second
	// handshakeTime is how long a client may take over its will.
	handshakeTime = 2 * time.Minute
	// maxSilent bounds the clients that have sent nothing since their CONNECT,
	// whose address may be forged.
	maxSilent = 16 << 10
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

// Gateway holds the clients of one socket. Only a client's Wake may be called from
// another goroutine.
type Gateway struct {
	config        Config
	router        *route.Router
	log           *slog.Logger
	predefinedIDs map[string]uint16
	seed          maphash.Seed
	conn          udpio.Conn
	out           udpio.Batch
	clock         func() time.Time

	named       map[string]*client // absent persistent ones included
	at          map[peer]*client
	silent      list.List // of *client, oldest first
	maxSilent   int
	handshakes  recent[handshake]
	queuedAt    map[peer]*pendingConnect
	queuedAs    map[string]*pendingConnect
	queued      int
	admitting   map[string]peer
	unconnected recent[int]
	anonymous   *client // publishes at QoS -1
	queue       *timers.Queue
	names       budget // topic tables and wills
	waiting     budget // messages that the router has no room for yet
}

// New returns a front for a listening socket, which reads datagrams of any size.
func New(router *route.Router, conn udpio.Conn, config Config, log *slog.Logger) (*Gateway, error) {
	return newGateway(router, conn, config, log, time.Now)
}

func newGateway(router *route.Router, conn udpio.Conn, config Config, log *slog.Logger, clock func() time.Time) (*Gateway, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	limits := router.Limits()
	g := &Gateway{
		conn:          conn,
		clock:         clock,
		queue:         timers.New(clock()),
		config:        config,
		router:        router,
		log:           log.With("front", frontName),
		predefinedIDs: map[string]uint16{},
		seed:          maphash.MakeSeed(),
		named:         map[string]*client{},
		at:            map[peer]*client{},
		queuedAt:      map[peer]*pendingConnect{},
		queuedAs:      map[string]*pendingConnect{},
		admitting:     map[string]peer{},
		maxSilent:     maxSilent,
		handshakes:    recent[handshake]{lifetime: handshakeTime},
		unconnected:   recent[int]{lifetime: unconnectedWindow},
		names:         budget{limit: limits.Names / 2},
		waiting:       budget{limit: limits.Memory / 16},
	}
	g.anonymous = g.newClient("")
	for id, name := range config.Predefined {
		g.predefinedIDs[name] = id
	}
	return g, nil
}

// Serve runs the front until ctx ends or the socket fails, and closes the
// socket. Stop the router first, so that the clients are told.
func (g *Gateway) Serve(ctx context.Context) error { return g.queue.Serve(ctx, g.conn, g) }

// Handle takes datagrams from the socket. Call Flush afterwards.
func (g *Gateway) Handle(datagrams []udpio.Datagram) {
	g.queue.BeginTurn()
	now := g.clock()
	for _, d := range datagrams {
		g.receive(now, d)
	}
}

func (g *Gateway) receive(now time.Time, d udpio.Datagram) {
	envelope, inner := unwrap(d.Data)
	from := origin{peer{d.Path.Remote, envelope}, d.Path.Local}
	m, err := parse(inner)
	if err != nil {
		if g.mayAnswer(now, from) {
			g.log.Debug("ignored a datagram", "from", from.remote, "detail", err)
		}
		return
	}
	g.connectQueued(now, g.queuedAt[from.peer])
	switch {
	case layouts[m.kind].toClient:
	case m.kind == searchGW:
		g.answerUnconnected(now, from, message{kind: gwInfo, code: g.config.GatewayID})
	case m.kind == publish && m.flags.qos() == qosMinusOne:
		g.publishUnconnected(now, from, m)
	case g.handleHandshake(now, from, m):
	default:
		if c := g.find(now, from, m); c != nil {
			if c.receive(now, m); m.kind == regAck || m.kind == pubAck || m.kind == pubComp {
				c.Wake() // the next message of a long queue waits its turn
			} else {
				c.Run(now)
			}
		} else {
			g.answerUnconnected(now, from, message{kind: disconnect})
		}
	}
}

// find returns the client that sent m. A PINGREQ that names a client also says
// where it is now.
func (g *Gateway) find(now time.Time, from origin, m message) *client {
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

// Flush serves some of the clients that have news or are due, and sends their
// packets. It returns when it is due again if nothing happens, or zero.
func (g *Gateway) Flush() (deadline time.Time) {
	defer g.write()
	return g.queue.Run(g.clock())
}

func (g *Gateway) write() {
	_ = g.conn.Write(&g.out) // fails only once it is closed, which Serve learns from Read
}

// send only collects, since it may be called under the router's lock.
func (g *Gateway) send(to origin, m message) {
	g.out.Add(udpio.Path{Remote: to.remote, Local: to.local}, m.append(append(g.out.Buffer(), to.envelope...)))
}

// mayAnswer reports whether a sender with no session is still worth an answer or a
// line in the log.
func (g *Gateway) mayAnswer(now time.Time, from origin) bool {
	count := g.unconnected.get(now, from.peer)
	if count == nil {
		count = g.unconnected.add(now, from.peer)
	}
	*count = min(*count, maxUnconnectedAnswers) + 1
	return *count <= maxUnconnectedAnswers
}

func (g *Gateway) answerUnconnected(now time.Time, to origin, m message) {
	if g.mayAnswer(now, to) {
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
