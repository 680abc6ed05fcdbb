package actuator_test

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	raise, lower, carryOn = "raise_temperature", "lower_temperature", "continue_as_normal"

	done    = "done/r Instructions_completed_as_per_request"
	noFault = "fault/r "
)

// A rig is an actuator in the room r, behind a link that can be cut, and an observer.
type rig struct {
	t        *testing.T
	broker   *testbroker.Broker
	link     *simnet.Relay
	observer *client.Client
	*roletest.Watcher
	*roletest.Task
	states chan string
}

func newRig(t *testing.T) *rig { return newRigOn(t, broker.Config{}) }

func newRigOn(t *testing.T, config broker.Config) *rig {
	r := &rig{t: t, broker: testbroker.Start(t, config), states: make(chan string, 1000)}
	var err error
	if r.link, err = simnet.Listen(simnet.Config{To: r.broker.Addr}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.link.Close() })
	r.observer = r.broker.Client(client.Config{})
	r.Watcher = roletest.Watch(t, r.observer, "state/r", "done/r", "fault/r", "plug")
	return r
}

func (r *rig) launch(c actuator.Config) {
	r.t.Helper()
	if c.Exec != "" && runtime.GOOS == "windows" {
		r.t.Skip("the command is written for sh")
	}
	ready := make(chan struct{})
	c.Client.Broker, c.Room, c.OnReady = r.link.Addr(), "r", func() { close(ready) }
	if c.OnState == nil {
		c.OnState = func(state string) { r.states <- state }
	}
	r.Task = roletest.Go(r.t, func(ctx context.Context) error { return actuator.Run(ctx, c) })
	roletest.Next(r.t, ready)
}

func start(t *testing.T, c actuator.Config) *rig {
	t.Helper()
	r := newRig(t)
	r.launch(c)
	r.SkipTo("state/r idle")
	r.Expect(noFault)
	r.expectStates("idle")
	return r
}

func (r *rig) publish(topic, payload string, options ...client.Option) {
	r.t.Helper()
	if err := r.observer.Publish(r.t.Context(), topic, []byte(payload), options...); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) command(payload string, then ...string) {
	r.t.Helper()
	r.publish("command/r", payload)
	r.Expect(then...)
}

func (r *rig) expectStates(states ...string) {
	r.t.Helper()
	for _, want := range states {
		if got := roletest.Next(r.t, r.states); got != want {
			r.t.Fatalf("it became %s; want %s", got, want)
		}
	}
}

func (r *rig) expectFault(cause string) {
	r.t.Helper()
	if m := r.Next(); m.Topic != "fault/r" || !strings.Contains(string(m.Payload), cause) {
		r.t.Fatalf("got %s %s; want a fault with %q", m.Topic, m.Payload, cause)
	}
}

func TestEveryCommandOfABurstIsConfirmed(t *testing.T) {
	r := start(t, actuator.Config{})
	for range 100 {
		for _, command := range []string{raise, raise, lower, carryOn} {
			if err := r.observer.Enqueue(t.Context(), "command/r", []byte(command)); err != nil {
				t.Fatal(err)
			}
		}
	}
	for range 100 {
		r.Expect("state/r heating", done, done, "state/r cooling", done, "state/r idle", done)
	}
}

func TestExecRunsOnEachChangeAndOnExit(t *testing.T) {
	record := filepath.Join(t.TempDir(), "record")
	t.Setenv("RECORD", record)
	r := start(t, actuator.Config{Exec: `echo "$PIPIT_ROOM $PIPIT_STATE" >> "$RECORD"`})
	r.command(raise, "state/r heating", done)
	r.command(raise, done)
	if err := r.Stop(); err != nil {
		t.Error(err)
	}
	r.Expect("state/r idle", "state/r offline")
	if got, _ := os.ReadFile(record); string(got) != "r idle\nr heating\nr idle\n" {
		t.Errorf("it ran for %q", got)
	}
}

func TestAFailedCommandIsReportedAndNotConfirmed(t *testing.T) {
	r := start(t, actuator.Config{Exec: `[ "$PIPIT_STATE" != heating ] || { echo no gas >&2; exit 3; }`})
	r.command(raise, `fault/r switching to heating failed: exec: exit status 3: "no gas"`)
	r.command(lower, "state/r cooling", noFault, done)
}

func TestFailingToGoIdleOnExitIsAnError(t *testing.T) {
	r := newRig(t)
	r.launch(actuator.Config{Exec: "exit 1"})
	r.expectFault("switching to idle failed")
	if err := r.Stop(); err == nil || !strings.Contains(err.Error(), "may still be heated") {
		t.Errorf("got %v", err)
	}
}

func TestAHungCommandDoesNotDelayIdle(t *testing.T) {
	r := start(t, actuator.Config{Exec: `[ "$PIPIT_STATE" = idle ] || sleep 100`, Timeout: time.Hour})
	r.command(raise)
	r.command(carryOn, done)
	r.command(lower)
	if err := r.Stop(); err != nil {
		t.Error(err)
	}
	r.Expect("state/r offline")
}

func TestBlockedOutputDoesNotDelayIdle(t *testing.T) {
	r := newRig(t)
	r.launch(actuator.Config{Lease: 50 * time.Millisecond, OnState: func(string) { <-t.Context().Done() }})
	r.command(raise, "state/r idle", noFault, "state/r heating", done, "state/r idle")
}

func TestOldCommandsSwitchNothingOn(t *testing.T) {
	r := newRig(t)
	r.publish("command/r", raise, client.Retain())
	r.launch(actuator.Config{})
	r.Expect("state/r idle", noFault)
	r.expectFault("retained")
	r.publish("command/r", raise, client.Aged(time.Minute))
	r.expectFault("old")
	r.command("warmer\x1b")
	r.expectFault(`unknown command "warmer\x1b"`)
	r.command(carryOn, noFault, done)
}

func TestItGoesIdleWithoutTheBroker(t *testing.T) {
	r := start(t, actuator.Config{Lease: time.Second, Exec: "true"})
	r.command(raise, "state/r heating", done)
	r.broker.Stop()
	r.expectStates("heating", "idle")
	if err := r.Stop(); err != nil {
		t.Error(err)
	}
}

func TestTheStateIsRestored(t *testing.T) {
	r := start(t, actuator.Config{Client: client.Config{KeepAlive: time.Second}})
	r.command(raise, "state/r heating", done)

	r.publish("state/r", "offline", client.Retain()) // as the will of an earlier process would
	r.Expect("state/r offline", "state/r heating", noFault)

	r.link.SetFaults(simnet.Faults{Loss: 1})
	r.Expect("state/r offline")
	r.link.SetFaults(simnet.Faults{})
	r.Expect("state/r heating")

	r.broker.Restart()
	roletest.Watch(t, r.broker.Client(client.Config{}), "state/r").Expect("state/r heating")
}

func TestAStopForSafetyDoesNotWaitForTheMinimumOnTime(t *testing.T) {
	r := start(t, actuator.Config{MinOn: time.Hour})
	r.command(raise, "state/r heating", done)
	r.command(carryOn)
	r.command(raise, done)
	r.publish("command/r", carryOn, client.WithProperties(client.Properties{User: []client.UserProperty{{Name: "stop", Value: "now"}}}))
	r.Expect("state/r idle", done)
}

func TestBadSettings(t *testing.T) {
	plug := actuator.Relay{Topic: "plug"}
	for want, c := range map[string]actuator.Config{
		"no name":       {},
		"negative":      {Room: "r", MinOff: -1},
		"longest run":   {Room: "r", MinOn: 2, MaxRun: 1},
		"no feedback":   {Room: "r", Heater: actuator.Relay{Topic: "a", Field: "state"}},
		"make them":     {Room: "r", On: "OFF"},
		"share":         {Room: "r", Heater: plug, Cooler: plug},
		"filters only":  {Room: "r", Heater: actuator.Relay{Topic: "cmnd/+/POWER"}},
		"has no topic":  {Room: "r", Cooler: actuator.Relay{Feedback: "stat"}},
		"own message: ": {Room: "r", Cooler: actuator.Relay{Topic: "a", Feedback: "a"}},
	} {
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func TestBlockedHooksHoldUpNoCommandAndNoGoodbye(t *testing.T) {
	r, ready, release := newRig(t), make(chan struct{}), make(chan struct{})
	defer close(release)
	running, stop := context.WithCancel(t.Context())
	defer stop()
	roletest.Go(t, func(context.Context) error {
		return actuator.Run(running, actuator.Config{
			Client: client.Config{Broker: r.broker.Addr}, Room: "r",
			OnReady: func() { close(ready); <-release }, OnState: func(string) { <-release },
		})
	})
	roletest.Next(t, ready)
	r.command(raise, "state/r idle", noFault, "state/r heating", done)
	stop()
	r.Expect("state/r idle", "state/r offline")
}
