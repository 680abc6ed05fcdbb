// Package tags is the front for the tag protocol. It turns lines into calls on the
// router, where the tag dota is the topic tag/dota. It knows no socket.
package tags

import (
	"errors"
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/tagline"
)

const (
	topicPrefix = "tag/"
	unfit       = "they make no valid line of the tag protocol"
)

// Options changes how the front behaves.
type Options struct {
	// Kill begins the broker's stop, and must not wait for it. If it is nil, the
	// line ##kill is only logged.
	Kill func()
}

// Front returns the protocol, for stream.Serve.
func Front(options Options) stream.Front {
	return stream.Front{Name: "tags", Nameless: true, Open: func(conn *stream.Conn) stream.Session {
		return &session{conn: conn, options: options}
	}}
}

type session struct {
	conn    *stream.Conn
	options Options
	// tags spares the router a second subscription, which would send a retained
	// message again. The router's limit on subscriptions bounds it.
	tags map[string]bool
}

func (s *session) Receive(now time.Time, data []byte) (used, need int, err error) {
	line, size, err := tagline.Cut(data)
	if size == 0 {
		return 0, 0, err
	}
	request, err := tagline.Parse(line)
	switch {
	case err != nil:
		s.conn.Log(slog.LevelWarn, "dropped a line", err.Error())
	case request.Kind == tagline.Subscribe:
		s.answer(s.subscribe(now, request.Tags[0]), line)
	case request.Kind == tagline.Unsubscribe:
		s.answer(s.unsubscribe(now, request.Tags[0]), line)
	case request.Kind == tagline.Kill:
		s.kill()
	case len(request.Tags) > 0:
		// The protocol has no answer to a message, so a refusal is only logged.
		if err := s.publish(now, request.Tags, line); errors.Is(err, route.ErrBusy) {
			return 0, 0, err
		}
	}
	return size, 0, nil
}

func (s *session) subscribe(now time.Time, tag string) (outcome string) {
	if s.tags[tag] {
		return "already subscribed"
	}
	if _, err := s.conn.Route().Subscribe(now, topicPrefix+tag, route.Options{}); err != nil {
		return "refused"
	}
	if s.tags == nil {
		s.tags = map[string]bool{}
	}
	s.tags[tag] = true
	return "subscribed"
}

func (s *session) unsubscribe(now time.Time, tag string) (outcome string) {
	if !s.conn.Route().Unsubscribe(now, topicPrefix+tag) {
		return "not subscribed"
	}
	delete(s.tags, tag)
	return "unsubscribed"
}

// answer repeats the request after its outcome, as far as a line has room.
func (s *session) answer(outcome string, request []byte) {
	line := append([]byte(outcome+" "), request...)
	s.conn.ReplyFirst(append(line[:min(len(line), tagline.MaxLine-1)], '\n'))
}

func (s *session) publish(now time.Time, tags []string, line []byte) error {
	names := make([]string, len(tags))
	for i, tag := range tags {
		names[i] = topicPrefix + tag
	}
	return s.conn.Route().PublishToAny(now, names, line, 1)
}

func (s *session) kill() {
	if s.options.Kill == nil {
		s.conn.Log(slog.LevelWarn, "ignored ##kill", "the broker obeys it only under Config.TagsAllowKill")
		return
	}
	s.conn.Log(slog.LevelWarn, "stopping", "a client sent ##kill")
	s.options.Kill()
}

func (s *session) Send(now time.Time, out []byte) ([]byte, stream.Flow) {
	return s.conn.Forward(now, out, unfit, func(out []byte, d *route.Delivery) ([]byte, bool) {
		return tagline.Append(out, d.Payload)
	})
}

// Farewell says nothing, because the protocol has no line for it.
func (s *session) Farewell(*route.Refusal, bool) []byte { return nil }
