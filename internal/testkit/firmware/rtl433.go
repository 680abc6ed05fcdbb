package firmware

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"
)

// A Receiver is rtl_433 with its default MQTT topics.
type Receiver struct {
	*Device
	host string
}

// A Transmitter is a 433 MHz thermometer. Its Channel is a number or a letter.
type Transmitter struct {
	Model, Channel string
	ID             int
	Fahrenheit     bool
}

var rtl433Command = regexp.MustCompile(`^rtl_433 -F mqtt://[\w.]+(:\d+)?$`)

// RTL433 starts a receiver on a machine of that name. SetUp takes its command line, whatever broker that names.
func RTL433(t testing.TB, broker, host string) *Receiver {
	r := &Receiver{newDevice(t), host}
	r.clientID = "rtl_433-" + mac(host)
	r.configure = func(line string) error {
		if !rtl433Command.MatchString(line) {
			return errors.New("the fake knows only -F mqtt://HOST:PORT")
		}
		return nil
	}
	r.start(broker)
	return r
}

// Sensor puts a transmitter in range. It sends once a minute.
func (r *Receiver) Sensor(from Transmitter) *Device {
	d := behind(r.Device)
	s := d.addSensor("", 0)
	d.boot = func() { d.every(reportTimer, time.Minute, func() { r.hear(from, s) }) }
	d.PlugIn()
	return d
}

// hear publishes a reception twice: whole, and key by key under the transmitter's own topic.
func (r *Receiver) hear(from Transmitter, s *Sensor) {
	key, value := "temperature_C", s.celsius
	if from.Fahrenheit {
		key, value = "temperature_F", fahrenheit(value)
	}
	event := `{"model":` + quote(from.Model)
	fields := [][2]string{
		{"time", s.wallTime().Format(time.DateTime)}, {"id", strconv.Itoa(from.ID)}, {"channel", from.Channel},
		{"battery_ok", "1"}, {key, fmt.Sprintf("%.1f", value)}, {"humidity", "48"},
	}
	for _, field := range fields {
		if _, err := strconv.ParseFloat(field[1], 64); err != nil {
			field[1] = quote(field[1])
		}
		event += fmt.Sprintf(",%q:%s", field[0], field[1])
	}
	r.publish("rtl_433/"+r.host+"/events", event+"}")
	for _, field := range fields {
		r.publish(fmt.Sprintf("rtl_433/%s/devices/%s/%s/%d/%s", r.host, from.Model, from.Channel, from.ID, field[0]), field[1])
	}
}
