package firmware

import (
	"fmt"
	"path"
	"testing"
	"time"
)

// SenML starts a device that sends an RFC 8428 pack every 30 s: the humidity, and a temperature for each name.
func SenML(t testing.TB, broker, topic string, names ...string) *Device {
	d := newDevice(t)
	for _, name := range names {
		d.addSensor(name, 0)
	}
	d.clientID = "senml-" + mac(topic)
	d.boot = func() {
		d.every(reportTimer, 30*time.Second, func() {
			pack := fmt.Sprintf(`[{"bn":%s,"bu":"Cel","n":"humidity","u":"%%RH","v":48}`, quote(path.Base(topic)+":"))
			for _, s := range d.Sensors {
				pack += fmt.Sprintf(`,{"n":%s,"v":%.1f}`, quote(s.id), s.celsius)
			}
			d.publish(topic, pack+"]")
		})
	}
	return d.start(broker)
}
