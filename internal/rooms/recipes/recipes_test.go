//go:build unix

package recipes_test

import (
	"testing"
	"time"
)

// relayTimeout is what the page promises of every recipe.
const relayTimeout = time.Minute

// Each story begins with the room heating.
var stories = map[string]func(*home){
	"it heats without a break, and stops": func(h *home) {
		// Long enough for ESPHome to miss an API client.
		for range 16 * time.Minute / (relayTimeout - time.Second) {
			h.relay.AwaitOnCommand()
			h.relay.Advance(relayTimeout - time.Second)
		}
		if n := h.relay.Switches(); n != 1 {
			h.t.Errorf("the relay switched %d times", n)
		}
		h.warm()
		h.awaitIdle()
		h.cool()
		h.awaitHeating()
	},
	"it is switched on by hand when idle": func(h *home) {
		h.warm()
		h.awaitIdle()
		h.killDashboard() // so that no command prompts the actuator
		h.relay.Press()
		h.relay.Await(false)
	},
	"it is unplugged": func(h *home) {
		h.relay.Unplug()
		if h.heading != "ESPHome" { // which cannot be asked
			h.awaitFault("is it connected?")
		}
		h.relay.TimeOut()
		h.awaitFault("offline")
		h.relay.PlugIn()
		h.awaitHeating()
	},
	"the power is cut": func(h *home) {
		h.relay.PowerCut()
		h.awaitHeating()
		h.stopBroker() // so that only its own setting decides how it boots
		if h.relay.PowerCut(); h.relay.On() {
			h.t.Error("the relay came up on")
		}
	},
	"the broker restarts": func(h *home) {
		h.stopBroker()
		if h.relay.Advance(relayTimeout); h.relay.On() {
			h.t.Fatal("the relay outlasted its timeout")
		}
		h.broker.Restart()
		h.sensors[h.room].AwaitConnected()
		h.await("command", func(string) bool { return true }) // the dashboard is back
		h.cool()
		h.awaitHeating()
		h.warm()
		h.awaitIdle()
	},
}

func (h *home) stopBroker() {
	h.t.Helper()
	withoutForks(h.broker.Stop)
	if h.relay.AwaitDisconnected(); !h.relay.On() {
		h.t.Fatal("the relay is off already, so its own settings go untested")
	}
}

func (h *home) heat(actuator ...string) {
	h.t.Helper()
	h.control(actuator...)
	h.cool()
	h.awaitHeating()
}

func TestEveryRecipe(t *testing.T) {
	together(t, families, func(t *testing.T, heading string, install func(*home)) {
		for name, story := range stories {
			t.Run(name, func(t *testing.T) {
				h := newHome(t, heading)
				install(h)
				h.heat(h.actuator()...)
				story(h)
			})
		}
	})
}
