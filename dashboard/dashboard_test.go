package dashboard

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/sensor"
)

const (
	raise = "raise_temperature"
	lower = "lower_temperature"
	rest  = "continue_as_normal"
)

func TestRecordedReadingsGiveThePredictedCommands(t *testing.T) {
	recording, err := os.ReadFile(testenv.SharedData(t, "appliances_2016-05-06_to_09.csv"))
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(bytes.NewReader(recording)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	column := slices.Index(rows[0], "T2")
	// The first band is the default. The second makes all three commands occur.
	for _, band := range [][2]float64{{25, 30}, {22, 26}} {
		var want []string
		for _, row := range rows[1:] {
			switch celsius, err := strconv.ParseFloat(strings.TrimSpace(row[column]), 64); {
			case err != nil:
				t.Fatal(err)
			case celsius < band[0]:
				want = append(want, raise)
			case celsius > band[1]:
				want = append(want, lower)
			default:
				want = append(want, rest)
			}
		}
		if len(want) != 576 || band[0] == 22 && len(slices.Compact(slices.Sorted(slices.Values(want)))) != 3 {
			t.Fatalf("the recording is not the expected one: %d rows", len(want))
		}
		t.Run(fmt.Sprint(band), func(t *testing.T) {
			r := newRig(t)
			commands, confirmations := r.listen("command/a"), r.listen("done/a")
			r.actuator(actuator.Config{})
			r.dashboard(Config{Low: &band[0], High: &band[1], Renew: time.Hour})
			r.sensor(sensor.CSV(bytes.NewReader(recording), sensor.Column{Name: "T2"}), -1)
			commands.expect(want...)
			confirmations.expect(slices.Repeat([]string{"Instructions_completed_as_per_request"}, len(want))...)
			r.publish("command/a", "the end")
			commands.expect("the end")
		})
	}
}

func TestHeatingFailsSafe(t *testing.T) {
	for _, part := range []string{"sensor", "dashboard", "broker"} {
		t.Run("without the "+part, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			config, lease := Config{Stale: time.Second, Renew: 100 * time.Millisecond}, time.Second
			if part == "sensor" {
				lease = time.Hour // so that only the dashboard can end the heating
			}
			states := r.actuator(actuator.Config{Lease: lease})
			lines, stopDashboard := r.dashboard(config)
			stopSensor := r.sensor(sensor.Func(func(context.Context) (string, error) { return "18", nil }), 50*time.Millisecond)
			states.await("heating")
			map[string]func(){"sensor": stopSensor, "dashboard": stopDashboard, "broker": r.broker.Stop}[part]()
			states.expect("idle")
			if part != "dashboard" {
				lines.await(`"fault":"stale`)
			}
			if part == "broker" {
				r.broker.Restart()
				states.expect("heating")
			}
		})
	}
}

func TestHeadlessLines(t *testing.T) {
	r := newRig(t)
	r.publish("temperature/old", "10", client.Retain(), client.Aged(time.Hour))
	commands := r.listen("command/+")
	lines, _ := r.dashboard(Config{Renew: time.Hour})
	r.publish("temperature/room1", "21.4")
	r.publish("temperature/zero", "0")
	r.publish("temperature/room1", "\x1b[2J\u009b")
	r.publish("temperature/room1", "10", client.Aged(time.Minute))
	lines.await(`{"room":"old","fault":"stale: the last reading is 1h0m`)
	lines.expect(
		`{"room":"room1","celsius":21.4,"command":"raise_temperature"}`,
		`{"room":"zero","celsius":0,"command":"raise_temperature"}`,
		`{"room":"room1","fault":"\"\\x1b[2J\\u009b\" is not a temperature","command":"continue_as_normal"}`)
	lines.await(`{"room":"room1","fault":"late: a reading from 1m`)
	commands.expect(rest, raise, raise, rest, rest)
}

func TestAReadingThatABridgeCallsOldHeatsNothing(t *testing.T) {
	r := newRig(t)
	lines, _ := r.dashboard(Config{Renew: time.Hour})
	for _, age := range []string{"3600", "unknown"} {
		r.publish("temperature/a", "10", client.WithProperties(client.Properties{User: []client.UserProperty{{Name: "age", Value: age}}}))
	}
	lines.await(`{"room":"a","fault":"stale: the last reading is 1h0m`)
	lines.expect(`{"room":"a","celsius":10,"command":"raise_temperature"}`)
}

func TestTwoDashboardsAgreeAndAWatcherIsSilent(t *testing.T) {
	r := newRig(t)
	commands, setpoints := r.listen("command/a"), r.listen("setpoint/a")
	r.dashboard(Config{Low: new(18.0), High: new(21.0), Renew: time.Hour})
	r.publish("temperature/a", "23")
	setpoints.await(`"low":18`)
	commands.expect(lower)

	r.dashboard(Config{Renew: time.Hour}) // by its own default band it would heat
	watched, stopWatching := r.dashboard(Config{Watch: true, Low: new(40.0), High: new(50.0)})
	r.publish("temperature/a", "23")
	commands.expect(lower, lower)
	watched.expect(`{"room":"a","celsius":23,"command":"lower_temperature"}`)
	r.publish("setpoint/a", `{"low":18,"high":21,"mode":"heat"}`, client.Retain())
	commands.expect(rest, rest)
	stopWatching()
	r.publish("command/a", "the end")
	commands.expect("the end")
}

func TestSetpointsAreKnownBeforeTheFirstCommand(t *testing.T) {
	const rooms = 300
	r := newRig(t)
	for i := range rooms {
		r.publish(fmt.Sprint("setpoint/", i), `{"low":25,"high":30,"mode":"off"}`, client.Retain())
	}
	commands := r.listen("command/+")
	r.start(func(ctx context.Context, ready func()) error {
		ready()
		for i := 0; ctx.Err() == nil && i < 1e6; i++ {
			_ = r.publisher.Publish(ctx, fmt.Sprint("temperature/", i%rooms), []byte("10")) // a failure shows as missing commands
		}
		return nil
	})
	r.dashboard(Config{})
	commands.expect(slices.Repeat([]string{rest}, 2*rooms)...)
}

func TestSetpointOutlivesABrokerThatForgets(t *testing.T) {
	const off = `{"low":25,"high":30,"mode":"off"}`
	r := newRig(t)
	r.publish("setpoint/a", off, client.Retain())
	lines, _ := r.dashboard(Config{Renew: 100 * time.Millisecond})
	r.publish("temperature/a", "10")
	lines.await(rest)
	r.broker.Stop()
	r.broker.Restart()
	r.listen("setpoint/a").expect(off)
}

type brokenPipe struct{}

func (brokenPipe) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestOutputThatFailsEndsTheDashboard(t *testing.T) {
	r := newRig(t)
	r.publish("temperature/a", "10", client.Retain())
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	if err := Run(ctx, Config{Client: r.connection(), Headless: true, Output: brokenPipe{}}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

// frozenTerminal takes no output until it is closed, as after ctrl+S.
type frozenTerminal chan struct{}

func (f frozenTerminal) Write(p []byte) (int, error) {
	<-f
	return len(p), nil
}

func TestFrozenTerminalHoldsUpNoMessage(t *testing.T) {
	r := newRig(t)
	commands, terminal := r.listen("command/a"), make(frozenTerminal)
	defer close(terminal)
	r.start(func(ctx context.Context, ready func()) error {
		return Run(ctx, Config{Client: r.connection(), Input: strings.NewReader("/ab"), Output: terminal, OnReady: ready})
	})
	for range 100 {
		r.publish("temperature/a", "10")
		commands.expect(raise)
	}
}

func TestMemoryLevelsOff(t *testing.T) {
	s, err := newSession(Config{Client: newRig(t).connection(), Watch: true}.withDefaults())
	if err != nil {
		t.Fatal(err)
	}
	defer s.close(t.Context())
	heapAfter := func(messages int, topic func(i int) string) int {
		for i := range messages {
			s.take(time.Now(), client.Message{Topic: topic(i), Payload: strconv.AppendInt(nil, int64(i%40), 10)})
			if err := s.send(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
		runtime.GC()
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		return int(memory.HeapAlloc)
	}
	ten := []string{"temperature/a", "state/a", "co2/a", "co2/b", "c", "d", "e", "f", "g", "h"}
	few := func(i int) string { return ten[i%len(ten)] }
	var seen int
	everNew := func(int) string { seen++; return fmt.Sprint("temperature/", seen) }

	const noise = 1 << 20
	if early, late := heapAfter(100_000, few), heapAfter(900_000, few); late > early+noise {
		t.Errorf("a million messages on ten topics: the heap grew from %d to %d", early, late)
	}
	if early, late := heapAfter(20_000, everNew), heapAfter(80_000, everNew); late > early+noise {
		t.Errorf("100,000 topics: the heap grew from %d to %d", early, late)
	}
}
