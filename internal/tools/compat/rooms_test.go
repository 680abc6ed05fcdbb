//go:build compat

package compat

import "testing"

// Commands now have properties, and an "on" an expiry, which a released program knows nothing of.
func TestARoomOfMixedVersions(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		for name, v := range map[string]struct{ broker, dashboard, actuator version }{
			"broker": {released, today, today}, "dashboard": {today, released, today}, "actuator": {today, today, released},
		} {
			t.Run("released "+name, func(t *testing.T) {
				b := v.broker.broker(t)
				actuator := v.actuator.start(t, "pipit-actuator", "--broker", b.Listen, "--room", "r", "--heat-topic", "plug", "--lease", "1h").ready()
				actuator.await(&actuator.stdout, "idle")
				v.dashboard.start(t, "pipit-dashboard", "--broker", b.Listen, "--headless", "--renew", "20ms").ready()
				plug := today.start(t, b.pipit("sub", "--count", "3", "plug")...).ready()
				today.run(t, "", b.pipit("pub", "temperature/r", "10")...)
				equal(t, "the command and its renewals", plug.succeed(), "plug ON\nplug ON\nplug ON\n")
				plug = today.start(t, b.pipit("sub", "plug")...).ready()
				today.run(t, "", b.pipit("pub", "temperature/r", "nan")...)
				plug.await(&plug.stdout, "OFF")
			})
		}
	})
}
