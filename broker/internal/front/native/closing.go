package native

import (
	"strings"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

const longestDetail = 512

// end removes a session whose connection is closed, and tells its client.
func (s *session) end() {
	f := s.front
	e := &endedSession{
		id: s.id, key: s.key, remote: s.path.Remote, helloNumber: s.helloNumber,
		accepted: s.accepted, ticket: s.conn.Required(), close: closeBody(s.conn.Closed()),
	}
	if e.close.Reason == wire.ReasonKicked && !s.features.Has(wire.FeatureKicked) {
		e.close.Reason = wire.ReasonTakenOver // the only other reason after which a client stays away
	}
	e.close.Lost, e.close.Refused = s.conn.Lost(), s.refused
	if e.lost = e.close.Lost; !s.confirmed {
		e.lost += s.lostBefore
	}
	f.ended.add(f.now, e, s.conn.Closed().Reason)
	s.holdTunnel(udpio.Path{})
	delete(f.byID, s.id)
	delete(f.byStream, s.key)
	f.queue.Schedule(&s.timer, time.Time{})
	s.forgetAnnounced()
	for s.replies.Len() > 0 {
		f.listed -= len(s.replies.Pop().listed)
	}
	s.link.Release()
	s.link = nil
	header := wire.Packet{Session: s.id, Number: s.helloNumber}
	if s.welcomeDue && !s.confirmed {
		header.Session = 0 // the client has not learnt the id
	}
	f.sendClose(s.path, header, e.close)
}

// answerUnknown answers a packet of a session that does not exist.
func (f *Front) answerUnknown(from udpio.Path, p wire.Packet) {
	if e := f.ended.byID[p.Session]; e != nil && e.remote == from.Remote {
		f.sendClose(from, wire.Packet{Attempt: p.Attempt, Session: e.id, Number: e.helloNumber}, e.close)
		return
	}
	p.Type, p.Body = wire.TypeReset, nil
	f.send(from, p.Append(f.batch.Buffer()))
}

func (f *Front) sendClose(to udpio.Path, header wire.Packet, body wire.Close) {
	header.Type = wire.TypeClose
	f.send(to, body.Append(header.Append(f.batch.Buffer())))
}

var wireReasons = map[route.Reason]wire.Reason{
	route.Goodbye:      wire.ReasonOK,
	route.Protocol:     wire.ReasonProtocol,
	route.InvalidTopic: wire.ReasonInvalidTopic,
	route.TooLarge:     wire.ReasonTooLarge,
	route.Denied:       wire.ReasonDenied,
	route.Limit:        wire.ReasonLimit,
	route.TakenOver:    wire.ReasonTakenOver,
	route.TooSlow:      wire.ReasonTooSlow,
	route.Timeout:      wire.ReasonTimeout,
	route.Shutdown:     wire.ReasonShutdown,
	route.Storage:      wire.ReasonStorage,
	route.Kicked:       wire.ReasonKicked,
	route.Unavailable:  wire.ReasonShutdown, // which has the client send again, there or elsewhere
}

func status(refusal *route.Refusal) wire.Status {
	text := refusal.Detail
	if len(text) > longestDetail {
		text = strings.ToValidUTF8(text[:longestDetail], "")
	}
	return wire.Status{Reason: wireReasons[refusal.Reason], Text: text}
}

func closeBody(refusal *route.Refusal) wire.Close {
	s := status(refusal)
	return wire.Close{Reason: s.Reason, Text: s.Text}
}
