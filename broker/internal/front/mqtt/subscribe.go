package mqtt

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

func (s *session) subscribe(now time.Time, h mqttpacket.Header, body []byte) error {
	id, filters, err := mqttpacket.ParseFilters(h, body)
	if err != nil {
		return err
	}
	granted := make([]byte, len(filters)) // in the filters' order [MQTT-3.9.3-1]
	for i, filter := range filters {
		// A filter that is there already is replaced, and sends its retained messages again [MQTT-3.8.4-3].
		granted[i] = filter.QoS
		if _, err := s.route.Subscribe(now, filter.Text, route.Options{QoS: filter.QoS}); err != nil {
			granted[i] = mqttpacket.Refused
		}
	}
	if why := s.route.Closed(); why != nil {
		return why
	}
	s.conn.ReplyAhead(mqttpacket.AppendSuback(nil, id, granted)) // [MQTT-3.8.4-1]; 3.8.4 lets messages come before it
	return nil
}

func (s *session) unsubscribe(now time.Time, h mqttpacket.Header, body []byte) error {
	id, filters, err := mqttpacket.ParseFilters(h, body)
	if err != nil {
		return err
	}
	for _, filter := range filters {
		s.route.Unsubscribe(now, filter.Text)
	}
	return s.confirm(mqttpacket.Unsuback, id) // even if there was no such filter [MQTT-3.10.4-5]
}

// confirm answers a request that cannot fail, unless the router has closed the
// connection, and so may not have carried it out.
func (s *session) confirm(t mqttpacket.Type, id uint16) error {
	if why := s.route.Closed(); why != nil {
		return why
	}
	s.reply(t, id)
	return nil
}
