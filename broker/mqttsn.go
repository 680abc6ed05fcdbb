package broker

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/mqttsn"
)

// MQTTSNOptions tunes the MQTT-SN front. A zero field takes its default.
type MQTTSNOptions struct {
	// Predefined gives the topic behind each id that clients know beforehand.
	Predefined map[uint16]string
	// QoSMinusOne lets anyone publish with no connection.
	QoSMinusOne bool
	// GatewayID is the answer to a search.
	GatewayID uint8
	// Retry is how long an answer is waited for before the first resend.
	Retry time.Duration
	// MaxPacket is the longest packet that clients can receive.
	MaxPacket int
}

// DefaultMQTTSNOptions returns the options that apply unless they are set.
func DefaultMQTTSNOptions() MQTTSNOptions { return MQTTSNOptions(mqttsn.DefaultConfig()) }

func (b *Broker) listenMQTTSN() error {
	const name = "MQTT-SN"
	if b.config.MQTTSN == "" {
		return nil
	}
	conn, err := b.bindUDP(name, b.config.MQTTSN)
	if err != nil {
		return err
	}
	front, err := mqttsn.New(b.router, conn, mqttsn.Config(b.config.MQTTSNOptions), b.log)
	if err != nil {
		return err
	}
	b.addrs.MQTTSN = conn.LocalAddr().String()
	b.add(name, front.Serve)
	return nil
}
