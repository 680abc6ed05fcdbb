package mqttsn

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// largestPacket is the most that UDP carries over IPv4.
	largestPacket = 65507
	// smallestPacket leaves room for every answer.
	smallestPacket = 16
)

// Config sets up the front. The zero value works.
type Config struct {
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

// DefaultConfig returns what the zero fields of a Config stand for.
func DefaultConfig() Config {
	return Config{GatewayID: 1, Retry: 3 * time.Second, MaxPacket: largestPacket}
}

func (c Config) complete() (Config, error) {
	d := DefaultConfig()
	c.GatewayID = cmp.Or(c.GatewayID, d.GatewayID)
	c.Retry = cmp.Or(c.Retry, d.Retry)
	c.MaxPacket = cmp.Or(c.MaxPacket, d.MaxPacket)
	c.Predefined = maps.Clone(c.Predefined)
	return c, c.Check()
}

// Check names the first setting that makes no sense.
func (c Config) Check() error {
	if c.Retry != 0 && (c.Retry < time.Millisecond || c.Retry > time.Hour) {
		return fmt.Errorf("the MQTT-SN retry time is %v: want 1ms to 1h", c.Retry)
	}
	if c.MaxPacket != 0 && (c.MaxPacket < smallestPacket || c.MaxPacket > largestPacket) {
		return fmt.Errorf("the longest MQTT-SN packet is %d bytes: want %d to %d", c.MaxPacket, smallestPacket, largestPacket)
	}
	ids := map[string]uint16{}
	for _, id := range slices.Sorted(maps.Keys(c.Predefined)) {
		name := c.Predefined[id]
		if id == 0 || id == math.MaxUint16 {
			return fmt.Errorf("the predefined MQTT-SN topic id %d is reserved: want 1 to 65534", id)
		}
		if err := topic.CheckName(name); err != nil {
			return fmt.Errorf("the predefined MQTT-SN topic %d: %w", id, err)
		}
		if other := ids[name]; other != 0 {
			return fmt.Errorf("the predefined MQTT-SN topics %d and %d are both %.80q: give a topic one id", other, id, name)
		}
		ids[name] = id
	}
	return nil
}
