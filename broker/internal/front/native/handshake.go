package native

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

const (
	defaultKeepAlive  = 10 * time.Second
	shortestKeepAlive = 50 * time.Millisecond
	longestKeepAlive  = 24 * time.Hour
)

var errNotFromClient = fmt.Errorf("%w packet: only a broker sends this type", wire.ErrMalformed)

// streamKey identifies one run of one client, across its sessions.
type streamKey struct {
	name   string
	stream uint64
}

// greeting is a HELLO from an address that its cookie has proven.
type greeting struct {
	from     udpio.Path
	header   wire.Packet
	key      streamKey
	hello    route.Hello
	window   int
	accepted uint64
	rtt      time.Duration
}

func (f *Front) retry(to udpio.Path, p wire.Packet) {
	options := wire.Options{Cookie: f.cookies.bake(stampOf(f.uptime()), to.Remote)}
	p.Type, p.Body = wire.TypeRetry, nil
	f.send(to, options.Append(p.Append(f.batch.Buffer())))
}

func (f *Front) handleHello(from udpio.Path, p wire.Packet) error {
	options, err := wire.ParseOptions(p.Body)
	if err != nil {
		return err
	}
	cookieAge, proven := f.cookies.check(f.uptime(), options.Cookie, from.Remote)
	if !proven {
		f.retry(from, p)
		return nil
	}
	g := f.newGreeting(from, p, &options)
	if p.Attempt == 0 {
		g.rtt = max(cookieAge, stampUnit)
	}
	if s := f.byID[p.Session]; s != nil && s.conn.Closed() == nil && subtle.ConstantTimeCompare(options.Token, s.token[:]) == 1 {
		s.move(g)
	} else if !f.answerRepeat(g) {
		f.admit(g)
	}
	return nil
}

func (f *Front) newGreeting(from udpio.Path, p wire.Packet, o *wire.Options) *greeting {
	p.Body = nil
	// The cookie tells the runs of a client apart that names no stream.
	stream := cmp.Or(o.Stream, binary.BigEndian.Uint64(o.Cookie[cookieSize-8:]))
	g := &greeting{from: from, header: p, key: streamKey{o.Name, stream}, accepted: o.Accepted}
	g.window = int(max(min(o.Window, link.MaxWindow, uint64(f.out.Capacity()/2)), 1))
	g.hello = route.Hello{
		Front:      f.config.Name,
		Name:       o.Name,
		Login:      route.Login{User: o.User, Password: o.Password, Remote: from.Remote.Addr()},
		Persistent: o.Persistent,
		KeepAlive:  min(max(cmp.Or(o.KeepAlive, defaultKeepAlive), shortestKeepAlive), longestKeepAlive),
		Stream:     stream,
	}
	if o.WillTopic != "" {
		g.hello.Will = &route.Will{Topic: o.WillTopic, Payload: bytes.Clone(o.WillPayload), QoS: nativeQoS, Retain: o.WillRetain}
	}
	return g
}

// newer reports whether a client made greeting a after greeting b.
func newer(a, b uint32) bool { return int32(a-b) > 0 }

// answerRepeat deals with a HELLO that was resent, duplicated or overtaken, which
// must not end the session that it or a later one opened.
func (f *Front) answerRepeat(g *greeting) (repeat bool) {
	if s := f.byStream[g.key]; s != nil {
		if s.greeting == g.header.Number && s.path.Remote == g.from.Remote {
			s.move(g)
		}
		return !newer(g.header.Number, s.greeting)
	}
	grave := f.graves.byStream[g.key]
	if grave == nil {
		return false
	}
	if grave.greeting == g.header.Number && grave.remote == g.from.Remote {
		f.sendClose(g.from, g.header, grave.farewell)
	}
	return !newer(g.header.Number, grave.greeting)
}

func (f *Front) connect(g *greeting) {
	s := &session{front: f, key: g.key, keepAlive: g.hello.KeepAlive, window: g.window}
	s.timer.Task = s
	s.path, s.greeting, s.persistent = g.from, g.header.Number, g.hello.Persistent
	conn, err := f.router.Connect(f.now, &g.hello, s)
	if err != nil {
		f.turnAway(g, err)
		return
	}
	if old := f.byStream[g.key]; old != nil {
		old.conn.Close(f.now, route.Refuse(route.Replaced, "the client connected again"))
		old.end()
	}
	s.conn, s.accepted, s.handled = conn, max(g.accepted, conn.Accepted), conn.Handled
	if grave := f.graves.byStream[g.key]; grave != nil {
		if s.lostBefore = grave.lost; conn.Inherit(grave.ticket) {
			s.accepted = max(s.accepted, grave.accepted)
		}
	}
	s.acceptedBefore, s.expected, s.welcomeTicket = s.accepted, s.accepted+1, conn.Ticket()
	for s.id == 0 || f.byID[s.id] != nil || f.graves.byID[s.id] != nil {
		s.id = binary.BigEndian.Uint32(f.random(s.token[:4]))
	}
	f.random(s.token[:])
	s.link = link.New(link.Config{Session: s.id, Window: s.window, MaxPacket: f.config.MaxPacket, RTT: g.rtt, Buffers: f.buffers})
	f.byID[s.id], f.byStream[s.key] = s, s
	s.move(g)
}

func (f *Front) turnAway(g *greeting, err error) {
	f.sendClose(g.from, g.header, farewell(route.AsRefusal(err, route.Denied)))
}

// move points the session at the address that g came from, and welcomes it there.
func (s *session) move(g *greeting) {
	if newer(s.greeting, g.header.Number) {
		return
	}
	if s.path.Remote != g.from.Remote {
		s.front.log.Info("moved", "client", s.key.name, "from", s.path.Remote, "to", g.from.Remote)
		s.link.Restart(s.front.now)
	}
	s.path, s.greeting, s.heardAt = g.from, g.header.Number, s.front.now
	s.welcomeDue, s.welcomeAttempt = true, g.header.Attempt
	s.Wake()
}

func (s *session) welcome() {
	f := s.front
	options := wire.Options{
		Token:      s.token[:],
		KeepAlive:  s.keepAlive,
		Window:     uint64(s.window),
		Accepted:   s.acceptedBefore,
		MaxMessage: uint64(f.limits.Message),
		MaxTopic:   uint64(f.limits.Topic),
		Present:    s.conn.Present,
		Backlog:    s.conn.Backlog,
		Lost:       s.lostBefore,
	}
	header := wire.Packet{Type: wire.TypeWelcome, Attempt: s.welcomeAttempt, Session: s.id, Number: s.greeting}
	f.send(s.path, options.Append(header.Append(f.batch.Buffer())))
	s.welcomeDue = false
}
