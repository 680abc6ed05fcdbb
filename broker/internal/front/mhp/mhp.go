// Package mhp is the front for the Monster Hunting Protocol. It turns frames into
// calls on the router, and knows no socket and nothing of the game.
package mhp

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mhp"
	"github.com/pipit-iot/pipit/internal/topic"
)

// Front returns the protocol, for stream.Serve. A SUBSCRIBE's client id names no
// session, because a whole class may be sending the same one.
func Front() stream.Front {
	return stream.Front{Name: "mhp", Nameless: true, Open: func(conn *stream.Conn) stream.Session { return session{conn} }}
}

type session struct{ conn *stream.Conn }

func (s session) Receive(now time.Time, data []byte) (used, need int, err error) {
	frame, size, err := mhp.Parse(data)
	if size == 0 {
		return 0, 0, err
	}
	switch frame.Type {
	case mhp.Subscribe:
		err = s.subscribe(now, frame.Topic)
	case mhp.Publish:
		err = s.conn.Route().Publish(now, &route.Publication{Topic: []byte(frame.Topic), Payload: []byte(frame.Message), QoS: 1})
	case mhp.Ack:
		// Some clients send none, so nothing waits for one.
		if !frame.OK {
			s.conn.Log(slog.LevelWarn, "a client refused a message", frame.Reason)
		}
		return size, 0, nil
	}
	switch {
	case err == nil:
		s.conn.ReplyFirst(mhp.AppendOK(nil))
	case errors.Is(err, route.ErrBusy) || s.conn.Route().Closed() != nil:
		return 0, 0, err
	default:
		s.conn.ReplyFirst(mhp.AppendError(nil, err.Error()))
	}
	return size, 0, nil
}

func (s session) subscribe(now time.Time, name string) error {
	if topic.HasWildcard(name) {
		err := fmt.Errorf("MHP topics match exactly, and none can hold + or #: %.80q", name)
		s.conn.Log(slog.LevelWarn, "refused", err.Error())
		return err
	}
	_, err := s.conn.Route().Subscribe(now, name, route.Options{})
	return err
}

func (s session) Send(now time.Time, out []byte) ([]byte, stream.Flow) {
	return s.conn.Forward(now, out, mhp.ErrUnfit.Error(), func(out []byte, d *route.Delivery) ([]byte, bool) {
		out, err := mhp.AppendPublish(out, d.Topic.Name, d.Payload)
		return out, err == nil
	})
}

func (s session) Farewell(why *route.Refusal, _ bool) []byte {
	if why.Reason == route.Goodbye || why.Reason == route.Dropped {
		return nil
	}
	return mhp.AppendError(nil, why.Detail)
}
