package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

func (s *settings) registerMQTTSN(flags *pflag.FlagSet) {
	o, d := &s.MQTTSNOptions, broker.DefaultMQTTSNOptions()
	flags.StringVar(&s.MQTTSN, "mqtt-sn", "", "UDP `address` for MQTT-SN 1.2")
	flags.StringArrayVar(&s.predefined, "mqtt-sn-topic", nil, "a predefined MQTT-SN topic, as `ID=TOPIC`; repeatable")
	flags.BoolVar(&o.QoSMinusOne, "mqtt-sn-qos-minus-one", false, "accept MQTT-SN messages from senders that never connect")
	flags.Uint8Var(&o.GatewayID, "mqtt-sn-gateway-id", d.GatewayID, "the `id` that answers an MQTT-SN gateway search")
	flags.DurationVar(&o.Retry, "mqtt-sn-retry", d.Retry, "how long an MQTT-SN client's answer is waited for before the first resend")
	config.SizeVar(flags, &o.MaxPacket, "mqtt-sn-max-packet", d.MaxPacket, "the longest packet that MQTT-SN clients can receive")
}

// readMQTTSN turns the --mqtt-sn-topic flags into options.
func (s *settings) readMQTTSN() error {
	topics := map[uint16]string{}
	for _, entry := range s.predefined {
		number, name, found := strings.Cut(entry, "=")
		id, err := strconv.ParseUint(strings.TrimSpace(number), 10, 16)
		if err != nil || !found {
			return fmt.Errorf("--mqtt-sn-topic %.80q: want an id from 1 to 65534 and a topic, such as 1=temperature/room1", entry)
		}
		if _, taken := topics[uint16(id)]; taken {
			return fmt.Errorf("--mqtt-sn-topic %.80q: the id %d is given twice", entry, id)
		}
		topics[uint16(id)] = strings.TrimSpace(name)
	}
	s.MQTTSNOptions.Predefined = topics
	return nil
}
