package native

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

const (
	defaultKeepAlive  = 10 * time.Second
	shortestKeepAlive = 50 * time.Millisecond
	longestKeepAlive  = 24 * time.Hour

	grantedFeatures = wire.FeatureExpiry | wire.FeatureProperties | wire.FeatureNoLocal | wire.FeatureGroups | wire.FeatureKicked |
		wire.FeatureAuto | wire.FeatureRetainAsPublished
)

var errNotFromClient = fmt.Errorf("%w packet: only a broker sends this type", wire.ErrMalformed)

// streamKey identifies one run of one client, across its sessions.
type streamKey struct {
	name   string
	stream uint64
}

// handshake is a HELLO from an address that its cookie has proven.
type handshake struct {
	from     udpio.Path
	header   wire.Packet
	key      streamKey
	hello    route.Hello
	window   int
	lossy    bool
	features wire.Features
	accepted uint64
	rtt      time.Duration
}

func (f *Front) retry(to udpio.Path, p wire.Packet) {
	options := wire.Options{Cookie: f.cookies.sign(stampOf(f.uptime()), to.Remote)}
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
	h := f.newHandshake(from, p, &options)
	if p.Attempt == 0 {
		h.rtt = max(cookieAge, stampUnit)
	}
	if err := mqttpacket.CheckMessageProperties(options.WillProperties); err != nil {
		f.log.Warn("refused a will", "client", options.Name, "from", from.Remote, "error", err)
		f.refuse(h, route.Refuse(route.Protocol, "the will's properties: %v", err))
		return nil
	}
	if s := f.byID[p.Session]; s != nil && s.conn.Closed() == nil && subtle.ConstantTimeCompare(options.Token, s.token[:]) == 1 {
		s.move(h)
	} else if !f.answerRepeat(h) {
		f.admit(h)
	}
	return nil
}

func (f *Front) newHandshake(from udpio.Path, p wire.Packet, o *wire.Options) *handshake {
	p.Body = nil
	// The cookie tells the runs of a client apart that names no stream.
	stream := cmp.Or(o.Stream, binary.BigEndian.Uint64(o.Cookie[cookieSize-8:]))
	h := &handshake{from: from, header: p, key: streamKey{o.Name, stream}, accepted: o.Accepted}
	h.lossy, h.features = o.Lossy && !o.Persistent, o.Features&grantedFeatures
	largest := min(link.MaxWindow, f.out.Capacity()/2) // a fixed window can arrive all at once
	if h.features.Has(wire.FeatureAuto) {
		largest = f.buffers.LargestAutoWindow()
	}
	h.window = int(max(min(o.Window, uint64(largest)), 1))
	h.hello = route.Hello{
		Front:      f.config.Name,
		Name:       o.Name,
		Login:      route.Login{User: o.User, Password: o.Password, Remote: from.Remote.Addr()},
		Persistent: o.Persistent,
		KeepAlive:  min(max(cmp.Or(o.KeepAlive, defaultKeepAlive), shortestKeepAlive), longestKeepAlive),
		Stream:     stream,
	}
	if o.WillTopic != "" {
		h.hello.Will = &route.Will{
			Topic: o.WillTopic, Payload: bytes.Clone(o.WillPayload), QoS: nativeQoS, Retain: o.WillRetain,
			Properties: bytes.Clone(o.WillProperties), Expiry: o.WillExpiry,
		}
	}
	return h
}

// newer reports whether a client made HELLO a after HELLO b.
func newer(a, b uint32) bool { return int32(a-b) > 0 }

// answerRepeat deals with a HELLO that was resent, duplicated or overtaken, which
// must not end the session that it or a later one opened.
func (f *Front) answerRepeat(h *handshake) (repeat bool) {
	if s := f.byStream[h.key]; s != nil {
		if s.helloNumber == h.header.Number && s.path.Remote == h.from.Remote {
			s.move(h)
		}
		return !newer(h.header.Number, s.helloNumber)
	}
	ended := f.ended.byStream[h.key]
	if ended == nil {
		return false
	}
	if ended.helloNumber == h.header.Number && ended.remote == h.from.Remote {
		f.sendClose(h.from, h.header, ended.close)
	}
	return !newer(h.header.Number, ended.helloNumber)
}

func (f *Front) connect(h *handshake) {
	s := &session{front: f, key: h.key, keepAlive: h.hello.KeepAlive, window: h.window, lossy: h.lossy, features: h.features}
	s.timer.Task = s
	s.path, s.helloNumber, s.persistent = h.from, h.header.Number, h.hello.Persistent
	conn, err := f.router.Connect(f.now, &h.hello, s)
	if err != nil {
		f.refuse(h, err)
		return
	}
	if old := f.byStream[h.key]; old != nil {
		old.conn.Close(f.now, route.Refuse(route.Replaced, "the client connected again"))
		old.end()
	}
	s.conn, s.accepted, s.handled = conn, max(h.accepted, conn.Accepted), conn.Handled
	if ended := f.ended.byStream[h.key]; ended != nil {
		if s.lostBefore = ended.lost; conn.Inherit(ended.ticket) {
			s.accepted = max(s.accepted, ended.accepted)
		}
	}
	s.acceptedBefore, s.expected, s.welcomeTicket = s.accepted, s.accepted+1, conn.Ticket()
	for s.id == 0 || f.byID[s.id] != nil || f.ended.byID[s.id] != nil {
		s.id = binary.BigEndian.Uint32(f.random(s.token[:4]))
	}
	f.random(s.token[:])
	s.link = link.New(link.Config{
		Session: s.id, Window: s.window, Auto: s.features.Has(wire.FeatureAuto),
		MaxPacket: f.config.MaxPacket, RTT: h.rtt, Buffers: f.buffers,
	})
	f.byID[s.id], f.byStream[s.key] = s, s
	s.move(h)
}

func (f *Front) refuse(h *handshake, err error) {
	f.sendClose(h.from, h.header, closeBody(route.AsRefusal(err, route.Denied)))
}

// move points the session at the address that h came from, and welcomes it there.
func (s *session) move(h *handshake) {
	if newer(s.helloNumber, h.header.Number) {
		return
	}
	if s.path.Remote != h.from.Remote {
		s.front.log.Info("moved", "client", s.key.name, "from", s.path.Remote, "to", h.from.Remote)
		s.link.Restart(s.front.now)
	}
	s.path, s.helloNumber, s.heardAt = h.from, h.header.Number, s.front.now
	s.welcomeDue, s.welcomeAttempt = true, h.header.Attempt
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
		Lossy:      s.lossy,
		Features:   s.features,
	}
	header := wire.Packet{Type: wire.TypeWelcome, Attempt: s.welcomeAttempt, Session: s.id, Number: s.helloNumber}
	f.send(s.path, options.Append(header.Append(f.batch.Buffer())))
	s.welcomeDue = false
}
