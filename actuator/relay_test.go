package actuator_test

import (
	"bytes"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func TestARelayHearsEveryCommand(t *testing.T) {
	r := start(t, actuator.Config{Heater: actuator.Relay{Topic: "plug"}})
	r.command(raise, "plug ON", "state/r heating", done)
	r.command(raise, "plug ON", done)
	r.command(lower)
	r.SkipTo("fault/r lower_temperature was refused")
	r.SkipTo("state/r idle")
	r.command(raise, "plug ON", "state/r heating", noFault, done)
	if err := r.Stop(); err != nil {
		t.Error(err)
	}
	r.Expect("plug OFF", "state/r idle", "state/r offline")
}

func TestARelayIsConfirmedByItsFeedback(t *testing.T) {
	r := newRig(t)
	r.publish("feedback", `{"state":"OFF"}`, client.Retain())
	r.launch(actuator.Config{Cooler: actuator.Relay{Topic: "plug", Feedback: "feedback"}, On: "on", Off: "off", Timeout: 2 * time.Second})
	r.Expect("plug off", "state/r idle", noFault)
	r.command(lower, "plug on")
	r.publish("feedback", `{"id":0,"output":true}`)
	r.Expect("state/r cooling", done)
	r.command(carryOn, "plug off")
	r.expectFault("did not report")
	r.Expect("plug off")
	r.publish("feedback", "OFF")
	r.Expect("state/r idle", noFault)
}

func TestARelayThatConnectsLateIsAskedAgain(t *testing.T) {
	r := newRig(t)
	r.launch(actuator.Config{Heater: actuator.Relay{Topic: "plug", Feedback: "feedback"}, Timeout: time.Hour})
	r.Expect("plug OFF", "plug OFF")
	r.publish("feedback", "OFF")
	r.SkipTo("state/r idle")
}

func TestARelayIsSwitchedOffWhenTheActuatorIsCutOff(t *testing.T) {
	r := start(t, actuator.Config{Heater: actuator.Relay{Topic: "plug"}, Client: client.Config{KeepAlive: time.Second}})
	r.command(raise, "plug ON", "state/r heating", done)
	r.link.SetFaults(simnet.Faults{Loss: 1})
	r.SkipTo("plug OFF")
	r.link.SetFaults(simnet.Faults{})
}

func TestAStuckOnIsNeverDelivered(t *testing.T) {
	r := start(t, actuator.Config{Heater: actuator.Relay{Topic: "plug"}, On: "switch-me-on", Lease: 100 * time.Millisecond})
	offIsDue := make(chan struct{})
	release := sync.OnceFunc(func() { close(offIsDue) })
	stuck := false
	r.link.SetDrop(func(_ simnet.Direction, packet []byte) bool {
		select {
		case <-offIsDue:
			return false
		default:
		}
		if stuck && bytes.Contains(packet, []byte("OFF")) { // the will of a new session
			release()
		}
		isOn := bytes.Contains(packet, []byte("switch-me-on"))
		stuck = stuck || isOn
		return isOn
	})
	r.command(raise, "plug OFF")
	r.command(carryOn)
	for m := r.Next(); m.Topic != "done/r"; m = r.Next() {
		if string(m.Payload) != "OFF" {
			t.Fatalf("got %s %s", m.Topic, m.Payload)
		}
	}
}

func TestAnOldOnDoesNotWaitForARelayThatIsAway(t *testing.T) {
	r := start(t, actuator.Config{Heater: actuator.Relay{Topic: "plug"}, MaxAge: 3 * time.Second})
	r.publish("command/r", raise)
	if on := r.Next(); string(on.Payload) != "ON" || on.ExpiresIn <= 0 || on.ExpiresIn > 3*time.Second {
		t.Errorf("got %+v", on)
	}
	r.publish("command/r", carryOn)
	if off := r.SkipTo("plug OFF"); off.ExpiresIn != 0 {
		t.Errorf("got %+v", off)
	}
}

func TestADeniedQueryOrAvailabilityIsOnlyAWarning(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users")
	rules := "anonymous\n"
	for _, filter := range []string{"+/r", "plug", "shellies/s/relay/#"} {
		rules += "  allow publish " + filter + "\n  allow subscribe " + filter + "\n"
	}
	if err := os.WriteFile(users, []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	const feedback = "shellies/s/relay/0"
	r, log := newRigOn(t, broker.Config{Users: users}), roletest.NewOutput()
	plug := roletest.Watch(t, r.broker.Client(client.Config{}), feedback+"/command")
	r.publish(feedback, "off", client.Retain())
	r.launch(actuator.Config{Heater: actuator.Relay{Topic: feedback + "/command", Feedback: feedback}, Logger: log.Logger()})
	log.Through(t, "shellies/s/online cannot be followed")
	log.Through(t, "cannot be asked for its state on shellies/s/command")
	r.Expect("state/r idle", noFault)
	r.command(raise)
	plug.SkipTo(feedback + "/command ON")
	r.publish(feedback, "on")
	r.Expect("state/r heating", done)
	r.command(raise, done)
	r.publish(feedback, "overpower")
	r.expectFault("overpower")
}
