package mqtt

import (
	"cmp"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/topic"
)

// changeFilters handles a SUBSCRIBE or an UNSUBSCRIBE.
func (s *session) changeFilters(now time.Time, h mqttpacket.Header, body []byte) error {
	id, filters, err := mqttpacket.ParseFilters(h, body)
	if err != nil {
		return err
	}
	answer, change, reply := mqttpacket.Unsuback, s.unsubscribe, s.conn.Reply
	if h.Type == mqttpacket.Subscribe { // MQTT section 3.8.4 lets messages come before a SUBACK
		answer, change, reply = mqttpacket.Suback, s.subscribe, s.conn.ReplyAhead
	}
	codes := make([]mqttpacket.Code, len(filters)) // in the filters' order [MQTT-3.9.3-1, MQTT5-3.11.3-1]
	if s.v5() && !s.peer.Fits(len(s.peer.AppendOutcomes(nil, answer, id, codes, ""))) {
		return s.peer.Version.Violation(mqttpacket.PacketTooLarge, "MQTT5-3.1.2-24", "the %v for %d filters is over the client's maximum packet size", answer, len(filters))
	}
	var firstReason string
	for i, filter := range filters {
		var reason string
		codes[i], reason = change(now, filter)
		firstReason = cmp.Or(firstReason, reason)
	}
	if why := s.route.Closed(); why != nil {
		return why
	}
	reply(s.peer.AppendOutcomes(nil, answer, id, codes, firstReason)) // [MQTT-3.8.4-1, MQTT-3.10.4-5]
	return nil
}

// subscribe replaces a filter that is there already [MQTT-3.8.4-3].
func (s *session) subscribe(now time.Time, filter mqttpacket.Filter) (code mqttpacket.Code, reason string) {
	_, _, shared := topic.SplitShared(filter.Text)
	options := route.Options{
		QoS:        filter.QoS,
		NoLocal:    filter.NoLocal || s.bridge && !shared, // [MQTT5-3.8.3-3]
		KeepRetain: filter.RetainAsPublished || s.bridge,  // [MQTT5-3.3.1-13]
		Shared:     shared,
		ID:         filter.ID,
	}
	switch filter.RetainHandling {
	case mqttpacket.RetainedIfNew:
		options.Replay = route.ReplayIfNew
	case mqttpacket.RetainedNever:
		options.Replay = route.ReplayNever
	default:
		options.Replay = route.ReplayAlways
	}
	var err error
	if filter.Shared() && !shared && s.v5() { // to MQTT 3 it is a filter like any other
		err = s.route.Decline(route.Refuse(route.InvalidTopic, "%.80q is not $share/GROUP/FILTER, with no wildcard in GROUP [MQTT5-4.8.2-2]", filter.Text))
	} else {
		_, err = s.route.Subscribe(now, filter.Text, options)
	}
	if err != nil {
		why := route.AsRefusal(err, route.Limit)
		return ackCode(why.Reason, mqttpacket.TopicFilterInvalid), why.Detail
	}
	return mqttpacket.Code(filter.QoS), ""
}

func (s *session) unsubscribe(now time.Time, filter mqttpacket.Filter) (code mqttpacket.Code, reason string) {
	if s.route.Unsubscribe(now, filter.Text) {
		return mqttpacket.Success, ""
	}
	return mqttpacket.NoSubscriptionExisted, ""
}
