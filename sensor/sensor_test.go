package sensor_test

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/sensor"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a broker that a test watches directly, and a sensor reaches through a link that can be cut.
type rig struct {
	link     *simnet.Relay
	observer *client.Client
	*roletest.Watcher
	log *roletest.Output
}

func newRig(t *testing.T, faults simnet.Faults) *rig {
	tb := testbroker.Start(t, broker.Config{})
	link, err := simnet.Listen(simnet.Config{To: tb.Addr, Faults: faults, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { link.Close() })
	observer := tb.Client(client.Config{})
	return &rig{link, observer, roletest.Watch(t, observer, "temperature/r"), roletest.NewOutput()}
}

func (r *rig) start(t *testing.T, c sensor.Config) *roletest.Task {
	c.Client.Broker, c.Room, c.Logger = r.link.Addr(), "r", r.log.Logger()
	return roletest.Go(t, func(ctx context.Context) error { return sensor.Run(ctx, c) })
}

func TestAReplayDropsNoRow(t *testing.T) {
	const rows = 500
	table := "row,t\n"
	for i := range rows {
		table += fmt.Sprintf("x,%d\n", i)
	}
	r := newRig(t, simnet.Faults{Loss: 0.2, Duplicate: 0.1, Reorder: 0.1})
	published := 0
	err := r.start(t, sensor.Config{
		Source: sensor.CSV(strings.NewReader(table), sensor.Column{Name: "t"}), Interval: -1, Buffer: 20,
		OnPublished: func(string, string) { published++ },
	}).Wait()
	if err != nil || published != rows {
		t.Fatalf("published %d rows, %v", published, err)
	}
	for i := range rows {
		r.Expect(fmt.Sprint("temperature/r ", i))
	}
}

func TestRowsBeforeADamagedOneArePublished(t *testing.T) {
	r := newRig(t, simnet.Faults{})
	err := r.start(t, sensor.Config{Source: sensor.CSV(strings.NewReader("a,t\nx,20\n\"y,21\n"), sensor.Column{Name: "t"})}).Wait()
	if err == nil || !strings.Contains(err.Error(), "line 3") {
		t.Errorf("got %v", err)
	}
	r.Expect("temperature/r 20")
}

func TestABadColumnFailsWithoutABroker(t *testing.T) {
	r := newRig(t, simnet.Faults{Loss: 1})
	err := r.start(t, sensor.Config{Source: sensor.CSV(strings.NewReader("a,b\n1,2\n"), sensor.Column{Name: "t"})}).Wait()
	if err == nil || !strings.Contains(err.Error(), `"a", "b"`) {
		t.Errorf("got %v", err)
	}
}

func TestAnOutageDropsTheOldestAndAgesTheRest(t *testing.T) {
	r := newRig(t, simnet.Faults{Loss: 1})
	count := 0
	task := r.start(t, sensor.Config{Interval: time.Millisecond, Buffer: 3, Source: sensor.Func(func(context.Context) (string, error) {
		if count++; count > 10 {
			return "", io.EOF
		}
		return strconv.Itoa(count), nil
	})})
	r.log.Through(t, "dropping the oldest")
	r.log.Through(t, "waiting for the broker") // which takes two seconds
	r.link.SetFaults(simnet.Faults{})
	for _, want := range []string{"8", "9", "10"} {
		if m := r.Next(); string(m.Payload) != want || m.Age < time.Second {
			t.Errorf("got %s, %s old; want %s", m.Payload, m.Age, want)
		}
	}
	r.log.Through(t, `"dropped readings" count=7`)
	if err := task.Wait(); err != nil {
		t.Error(err)
	}
}

func TestAReplayOutlivesTheBroker(t *testing.T) {
	tb := testbroker.Start(t, broker.Config{})
	input, tool := io.Pipe()
	defer tool.Close()
	published := make(chan string, 2)
	task := roletest.Go(t, func(ctx context.Context) error {
		return sensor.Run(ctx, sensor.Config{
			Client: client.Config{Broker: tb.Addr}, Room: "r", Source: sensor.Lines(input),
			OnPublished: func(_, reading string) { published <- reading },
		})
	})
	fmt.Fprintln(tool, "20.0")
	first := roletest.Next(t, published)
	tb.Stop()
	fmt.Fprintln(tool, "21.0")
	tool.Close()
	tb.Restart()
	if second, err := roletest.Next(t, published), task.Wait(); first != "20.0" || second != "21.0" || err != nil {
		t.Errorf("got %s and %s, %v", first, second, err)
	}
}

func TestStoppingSaysWhatWasNotSent(t *testing.T) {
	r := newRig(t, simnet.Faults{Loss: 1})
	task := r.start(t, sensor.Config{Interval: time.Millisecond, Buffer: 2})
	r.log.Through(t, "dropping the oldest")
	if err := task.Stop(); err != nil {
		t.Error(err)
	}
	r.log.Through(t, `has not acknowledged" count=2`)
}

func TestASimulatedRoomFollowsItsActuator(t *testing.T) {
	r := newRig(t, simnet.Faults{})
	r.start(t, sensor.Config{Interval: time.Millisecond, Source: sensor.Simulated(sensor.Simulation{Ambient: 20})})
	for state, reached := range map[string]string{"heating": "temperature/r 35.", "cooling": "temperature/r 5."} {
		if err := r.observer.Publish(t.Context(), "state/r", []byte(state), client.Retain()); err != nil {
			t.Fatal(err)
		}
		r.SkipTo(reached)
	}
}

func TestBadSettings(t *testing.T) {
	for want, c := range map[string]sensor.Config{
		"no name": {}, "leave out /": {Room: "a/b"}, "filters only": {Topic: "a/#"},
		"unknown unit": {Room: "r", Unit: "R"}, "1 or more": {Room: "r", Buffer: -1},
	} {
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func TestBlockedHooksHoldUpNoReading(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	for _, c := range []sensor.Config{{OnReady: func() { <-release }}, {OnPublished: func(string, string) { <-release }}} {
		r := newRig(t, simnet.Faults{})
		c.Interval, c.Source = time.Millisecond, sensor.Func(func(context.Context) (string, error) { return "21", nil })
		r.start(t, c)
		for range 100 {
			r.Expect("temperature/r 21")
		}
	}
}
