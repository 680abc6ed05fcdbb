package native

import (
	"errors"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/wire"
)

// The protocol and the router must agree on the limit, or this does not compile.
var _ [wire.MaxProperties]struct{} = [route.MaxProperties]struct{}{}

// inbound is how far the client's messages have come.
type inbound struct {
	accepted uint64 // the serial of the last message that the router took
	expected uint64 // the serial of the next
	refused  uint64

	age, expiresIn time.Duration // of the next message, when its packet was sent

	assembly *assembly
}

// assembly is a message that is arriving in fragments.
type assembly struct {
	*link.Assembly
	made   time.Time
	expiry time.Duration
}

// expiry is the next message's, counted from when it was made.
func (in *inbound) expiry() time.Duration {
	if in.expiresIn == 0 {
		return 0
	}
	return in.age + in.expiresIn
}

// Consume passes the client's records on to the router.
func (s *session) Consume(now, sent time.Time, records []byte) []byte {
	for len(records) > 0 && s.conn.Closed() == nil {
		var r wire.Record
		var err error
		rest, _ := r.Parse(records) // the link has checked them
		switch {
		case r.Type != wire.RecordPublish:
			err = s.consumeControl(now, r)
		case r.Sequence > 0 || s.assembly != nil:
			err = s.consumeFragment(now, sent, r)
		default:
			records, err = s.consumeRun(now, sent, records)
			rest = records
		}
		if err != nil {
			s.stopAt(now, r.Type, err)
			break
		}
		records = rest
	}
	return records
}

// stopAt leaves a record for later if the router is busy. Any other error closes
// the session, since an ACK would say that the record was accepted.
func (s *session) stopAt(now time.Time, kind wire.RecordType, err error) {
	if errors.Is(err, route.ErrBusy) || s.conn.Closed() != nil {
		return
	}
	if kind == wire.RecordPublish {
		s.refused = s.expected
	}
	fallback := route.Protocol
	if errors.Is(err, link.ErrTooLarge) {
		fallback = route.TooLarge
	}
	s.conn.Close(now, route.AsRefusal(err, fallback))
}

// consumeRun publishes the whole messages that records begins with, and returns
// the records that are left.
func (s *session) consumeRun(now, sent time.Time, records []byte) ([]byte, error) {
	run, delay := s.front.run[:0], now.Sub(sent)
	var r wire.Record
	for rest := records; len(rest) > 0; {
		next, _ := r.Parse(rest)
		if r.Type != wire.RecordPublish || r.Sequence > 0 {
			break
		}
		run = append(run, route.Publication{})
		p := &run[len(run)-1]
		p.TopicID, p.Payload, p.Encoded = r.Topic, r.Body, rest[:len(rest)-len(next)]
		p.QoS, p.Age, p.Serial = nativeQoS, delay, s.expected+uint64(len(run)-1)
		if r.Flags != 0 {
			p.Encoded = nil // subscribers get other flags
			if err := s.applyFlags(p, r.Flags); err != nil {
				if run = run[:len(run)-1]; len(run) == 0 {
					return records, err
				}
				break // those before it are accepted first
			}
		}
		rest = next
	}
	s.front.run = run
	run[0].Age, run[0].Expiry = delay+s.age, s.expiry()
	accepted, err := s.conn.PublishAll(now, run)
	for i := range accepted {
		if size := len(run[i].Encoded); size > 0 {
			records = records[size:]
		} else {
			records, _ = r.Parse(records)
		}
	}
	s.noteAccepted(accepted)
	return records, err
}

// applyFlags takes a publication whose payload is still the whole body of its record.
func (s *session) applyFlags(p *route.Publication, flags wire.Flags) (err error) {
	if p.Retain = flags&wire.FlagRetain != 0; flags&wire.FlagProperties == 0 || !s.features.Has(wire.FeatureProperties) {
		return nil
	}
	if p.Properties, p.Payload, err = wire.CutProperties(p.Payload); err == nil {
		err = mqttpacket.CheckMessageProperties(p.Properties)
	}
	if err != nil {
		return route.Refuse(route.Protocol, "the message's properties: %v", err)
	}
	return nil
}

func (s *session) noteAccepted(count int) {
	if count > 0 {
		s.expected += uint64(count)
		s.accepted, s.age, s.expiresIn = s.expected-1, 0, 0
	}
}

func (s *session) consumeFragment(now, sent time.Time, r wire.Record) error {
	if s.assembly == nil {
		a, err := s.front.buffers.NewAssembly(r, s.front.limits.Message)
		if err == nil {
			err = s.conn.Reserve(now, a.MostBytes())
		}
		if err == nil {
			s.assembly = &assembly{a, sent.Add(-s.age), s.expiry()}
		}
		return err
	}
	a := s.assembly
	// The last fragment comes again if the router was busy.
	if a.Sequence > 0 {
		s.conn.Arrived(now, len(r.Body))
		if err := a.Add(r); err != nil || a.Sequence > 0 {
			return err
		}
	}
	p := route.Publication{TopicID: a.Topic, Payload: a.Body, QoS: nativeQoS, Age: now.Sub(a.made), Expiry: a.expiry, Serial: s.expected}
	err := s.applyFlags(&p, a.Flags)
	if err == nil {
		err = s.conn.Publish(now, &p)
	}
	if err == nil {
		a.Release()
		s.assembly = nil
		s.conn.Unreserve()
		s.noteAccepted(1)
	}
	return err
}

func (s *session) consumeControl(now time.Time, r wire.Record) (err error) {
	if r.Sequence > 0 {
		return route.Refuse(route.Protocol, "a %v record cannot be a fragment", r.Type)
	}
	switch r.Type {
	case wire.RecordCreate, wire.RecordSubscribe, wire.RecordUnsubscribe, wire.RecordList:
		return s.answer(now, r)
	case wire.RecordForget:
		s.conn.Forget(r.Topic)
	case wire.RecordAge:
		s.age = link.AgeOf(r)
	case wire.RecordExpiry:
		if !s.features.Has(wire.FeatureExpiry) {
			return route.Refuse(route.Protocol, "an EXPIRY record needs the feature, which the HELLO did not offer")
		}
		s.expiresIn, err = r.Expiry()
	case wire.RecordSerial:
		var serial uint64
		if serial, err = r.Number(); serial < s.expected {
			return route.Refuse(route.Protocol, "a SERIAL record went back from %d to %d", s.expected, serial)
		}
		s.expected = serial
	case wire.RecordHandled:
		var serial uint64
		if serial, err = r.Number(); s.persistent {
			s.handled = max(s.handled, serial)
			s.conn.Ack(now, s.handled)
		}
	default:
		return route.Refuse(route.Protocol, "a client cannot send a record of type %v", r.Type)
	}
	return err
}
