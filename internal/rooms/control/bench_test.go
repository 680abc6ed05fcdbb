package control

import (
	"fmt"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A reading should cost the same however many rooms there are, and New in proportion.
func BenchmarkRoomsOnTheirOwnTopics(b *testing.B) {
	for _, count := range []int{400, 4000} {
		var config Config
		for i := range count {
			config.Rooms = append(config.Rooms, Settings{
				Name: fmt.Sprint(i), Sensors: []Sensor{{Topic: fmt.Sprintf("tele/%04d/+", i), Stale: time.Hour}}, Setpoint: thermostat.DefaultSetpoint(),
			})
		}
		c, now := New(config), time.Now()
		b.Run(fmt.Sprint("Receive/", count), func(b *testing.B) {
			for b.Loop() {
				c.Receive(now, Message{Topic: "tele/0007/SENSOR", Payload: []byte("21.4")})
			}
		})
		b.Run(fmt.Sprint("New/", count), func(b *testing.B) {
			for b.Loop() {
				New(config)
			}
		})
	}
}
