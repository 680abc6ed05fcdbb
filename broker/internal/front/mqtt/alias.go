package mqtt

import (
	"bytes"
	"slices"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// maxAliases bounds the topic aliases of each direction, whose memory no limit counts.
const maxAliases = 16

// aliases last as long as their connection [MQTT5-3.3.2-7]. An alias is its index plus 1.
type aliases struct {
	in  [][]byte
	out []*route.Topic
}

func (s *session) ownAliases() *aliases {
	if s.aliases == nil {
		s.aliases = new(aliases)
	}
	return s.aliases
}

// resolveAlias gives a message the topic of its alias, or reports that the message
// defines the alias anew [MQTT5 section 3.3.4].
func (s *session) resolveAlias(m *mqttpacket.Message) (defines bool, err error) {
	if m.Alias > maxAliases {
		return false, s.peer.Version.Violation(mqttpacket.TopicAliasInvalid, "MQTT5-3.3.2-9", "the topic alias %d is over the maximum of %d", m.Alias, maxAliases)
	}
	var known []byte
	if in := s.ownAliases().in; int(m.Alias) <= len(in) {
		known = in[m.Alias-1]
	}
	if len(m.Topic) > 0 {
		return !bytes.Equal(m.Topic, known), nil
	}
	if m.Topic = known; len(known) == 0 {
		return false, s.peer.Version.Violation(mqttpacket.ProtocolError, "MQTT5 section 3.3.4", "the topic alias %d was not defined", m.Alias)
	}
	return false, nil
}

func (s *session) defineAlias(m *mqttpacket.Message) error {
	a := s.aliases
	for len(a.in) < int(m.Alias) {
		a.in = append(a.in, nil)
	}
	name := &a.in[m.Alias-1]
	if len(m.Topic) > cap(*name) {
		if limit := s.conn.Limits().Topic; len(m.Topic) > limit {
			return route.Refuse(route.InvalidTopic, "the topic of alias %d has %d bytes, over the limit of %d", m.Alias, len(m.Topic), limit)
		}
		*name = make([]byte, len(m.Topic))
	}
	*name = append((*name)[:0], m.Topic...)
	return nil
}

// aliasFor returns the alias that a message's topic has or may get, or 0. The first
// topics get them, as far as the client allows [MQTT5-3.3.2-11], and keep them.
func (s *session) aliasFor(d *route.Delivery) (alias uint16, defined bool) {
	var out []*route.Topic
	if s.aliases != nil {
		out = s.aliases.out
	}
	if i := slices.Index(out, d.Topic); i >= 0 {
		return uint16(i + 1), true
	}
	if s.aliasRoom == 0 || d.Retained { // a topic whose message is replayed may never have another
		return 0, false
	}
	return uint16(len(out) + 1), false
}

func (s *session) giveAlias(t *route.Topic) {
	a := s.ownAliases()
	a.out = append(a.out, t)
	s.aliasRoom--
}
