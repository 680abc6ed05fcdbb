package native

import (
	"errors"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/wire"
)

// waitingReplies bounds one session's. Further requests wait unacknowledged.
const waitingReplies = 64

// reply is the answer to one request.
type reply struct {
	status  wire.Status
	created *route.Topic
	listed  []*route.Topic
	ticket  route.Ticket
}

func (s *session) answer(now time.Time, r wire.Record) error {
	if s.replies.Len() >= waitingReplies || s.listing {
		s.awaitsReplyRoom = true
		return route.ErrBusy
	}
	var (
		a       reply
		changed bool
		text    string
		err     error
	)
	switch r.Type {
	case wire.RecordCreate:
		a.created, changed, err = s.conn.Create(r.Body)
		text = either(changed, "created", "already exists")
	case wire.RecordSubscribe:
		changed, err = s.conn.Subscribe(now, string(r.Body), s.subscription(r.Flags))
		text = either(changed, "subscribed", "already subscribed")
	case wire.RecordUnsubscribe:
		text = either(s.conn.Unsubscribe(now, string(r.Body)), "unsubscribed", "not subscribed")
	default:
		if err = s.list(string(r.Body)); err == nil {
			return nil
		}
	}
	if closed := s.conn.Closed(); closed != nil {
		return closed
	}
	if errors.Is(err, route.ErrBusy) {
		return err
	}
	s.queueReply(a, text, err)
	return nil
}

// subscription ignores the flags that were not granted.
func (s *session) subscription(flags wire.Flags) route.Options {
	options := route.Options{
		QoS:     nativeQoS,
		Lossy:   flags&wire.FlagLossy != 0 && s.lossy,
		NoLocal: flags&wire.FlagNoLocal != 0 && s.features.Has(wire.FeatureNoLocal),
		Shared:  flags&wire.FlagGroup != 0 && s.features.Has(wire.FeatureGroups),
	}
	if flags&wire.FlagRetainAsPublished != 0 && s.features.Has(wire.FeatureRetainAsPublished) {
		options.KeepRetain, options.Replay = true, route.ReplayIfNew
	}
	return options
}

func (s *session) queueReply(a reply, text string, err error) {
	if a.status.Text = text; err != nil {
		a.status = status(route.AsRefusal(err, route.Protocol))
	}
	a.ticket = s.conn.Ticket()
	s.replies.Push(a)
}

func either(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

// fillReplies packs the answers that are safe to give, and reports whether none
// is left that did not fit.
func (s *session) fillReplies(p *link.Packer) bool {
	var body [1 + longestDetail]byte
	for s.replies.Len() > 0 && s.conn.Settled(s.replies.At(0).ticket) {
		a := s.replies.At(0)
		for ; len(a.listed) > 0; a.listed = a.listed[1:] {
			t := a.listed[0]
			if !p.Add(wire.Record{Type: wire.RecordTopic, Flags: wire.FlagListed, Topic: t.ID, Body: []byte(t.Name)}) {
				return false
			}
			s.front.listed--
		}
		record := wire.Record{Type: wire.RecordReply, Body: a.status.Append(body[:0])}
		if a.created != nil {
			record.Topic = a.created.ID
		}
		if a.created != nil && !s.announce(p, a.created) || !p.Add(record) {
			return false
		}
		s.replies.Pop()
	}
	return true
}
