//go:build unix

package recipes_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/firmware"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// A home is a broker, a family's devices, and the programs that control one room.
type home struct {
	section
	broker   *testbroker.Broker
	mqtt     string
	programs string // their folder

	sensors   map[string]*firmware.Sensor // by room
	strangers []*firmware.Sensor          // which belong to no room
	relay     *firmware.Relay
	bridge    *firmware.Bridge

	room          string
	low           float64 // the end of its band
	readings      *roletest.Output
	killDashboard func()
}

// forking is held while a process starts, since for a moment that has a copy of every socket.
// A port that another test freed meanwhile would still be in use.
var forking sync.RWMutex

func withoutForks(f func()) {
	forking.Lock()
	defer forking.Unlock()
	f()
}

func newHome(t *testing.T, heading string) *home {
	h := &home{section: readSection(t, heading), programs: testenv.Programs(t), sensors: map[string]*firmware.Sensor{}}
	withoutForks(func() { h.broker = testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort}) })
	h.mqtt = h.broker.Addrs().MQTT
	return h
}

func spawn(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	forking.RLock()
	defer forking.RUnlock()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
}

// run returns what a command prints.
func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var output strings.Builder
	cmd.Stdout, cmd.Stderr = &output, &output
	spawn(t, cmd)
	if err := cmd.Wait(); err != nil {
		t.Fatalf("%s: %v: %s", cmd, err, &output)
	}
	return output.String()
}

// together runs a subtest for each entry, all at once. They mostly wait, so -parallel need not limit them.
func together[T any](t *testing.T, entries map[string]T, test func(t *testing.T, name string, entry T)) {
	t.Parallel()
	var running sync.WaitGroup
	for name, entry := range entries {
		running.Go(func() { t.Run(name, func(t *testing.T) { test(t, name, entry) }) })
	}
	running.Wait()
}

func (h *home) program(args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(h.programs, args[0]), append(args[1:], "--broker", h.broker.Addr)...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "PIPIT_") })
	return cmd
}

// start runs a program until it is killed or the test ends, and returns once it is ready.
func (h *home) start(args ...string) (stdout *roletest.Output, kill func()) {
	h.t.Helper()
	cmd, output, log := h.program(append(args, "--keepalive", "1s")...), roletest.NewOutput(), roletest.NewOutput()
	cmd.Stdout, cmd.Stderr = output, log
	spawn(h.t, cmd)
	kill = sync.OnceFunc(func() {
		_ = cmd.Process.Kill() // it may have failed already
		_ = cmd.Wait()
	})
	h.t.Cleanup(func() {
		if kill(); h.t.Failed() {
			const end = "(end of log)"
			fmt.Fprint(log, end)
			h.t.Logf("%s logged:\n%s", args[0], log.Through(h.t, end))
		}
	})
	log.Through(h.t, "ready")
	return output, kill
}

func (h *home) startDashboard() {
	h.readings, h.killDashboard = h.start("pipit-dashboard", "--config", filepath.Join(docs, h.settingsFile()), "--renew", "100ms")
}

// control starts both programs, with no times that a test could not wait for.
func (h *home) control(actuator ...string) {
	h.room = flag(actuator, "--room")
	h.low = h.settings()[h.room].low
	h.start(append(actuator, "--min-on", "0s", "--switch-timeout", "3s")...)
	h.startDashboard()
}

func flag(args []string, name string) string {
	if i := slices.Index(args, name); i >= 0 {
		return args[i+1]
	}
	return ""
}

// await waits for a message on one of the room's topics, the retained one included.
func (h *home) await(kind string, wanted func(payload string) bool) {
	h.t.Helper()
	c := h.broker.Client(client.Config{})
	defer c.Close()
	for w := roletest.Watch(h.t, c, kind+"/"+h.room); !wanted(string(w.Next().Payload)); {
	}
}

func (h *home) awaitFault(text string) {
	h.t.Helper()
	h.await("fault", func(fault string) bool { return fault != "" && strings.Contains(fault, text) })
}

func (h *home) awaitConfirmed(state string) {
	h.t.Helper()
	h.await("state", func(got string) bool { return got == state })
	h.await("done", func(string) bool { return true })
}

func (h *home) cool() { h.sensors[h.room].Measure(h.low - 2) }
func (h *home) warm() { h.sensors[h.room].Measure(h.low + 2) }

// awaitHeating lets the relay's clock run a second for each "on" that it ignores.
func (h *home) awaitHeating() {
	h.t.Helper()
	for ignored := 0; !h.relay.On(); ignored++ {
		if ignored == 5 {
			h.t.Fatal(`the relay ignores "on"`)
		}
		h.relay.Advance(time.Second)
		h.relay.AwaitOnCommand()
	}
	h.awaitConfirmed("heating")
}

func (h *home) awaitIdle() {
	h.t.Helper()
	h.relay.Await(false)
	h.awaitConfirmed("idle")
}
