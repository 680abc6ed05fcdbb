package dashboard

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/sensor"
)

const timeout = 30 * time.Second

func TestMain(m *testing.M) {
	// The terminal library strands its reader if keys are still pending when it quits.
	goleak.VerifyTestMain(m, goleak.IgnoreTopFunction("github.com/charmbracelet/ultraviolet.(*TerminalReader).sendEvents"))
}

// A feed is lines that a test awaits in order.
type feed struct {
	*testing.T
	lines chan string
}

func newFeed(t *testing.T) feed { return feed{t, make(chan string, 1<<16)} }

// Write takes whole lines.
func (f feed) Write(p []byte) (int, error) {
	for line := range strings.Lines(string(p)) {
		f.lines <- strings.TrimSuffix(line, "\n")
	}
	return len(p), nil
}

func (f feed) expect(want ...string) {
	f.Helper()
	for i, line := range want {
		if got := f.await(""); got != line {
			f.Fatalf("line %d is %s, want %s", i+1, got, line)
		}
	}
}

// await skips to the next line that holds part.
func (f feed) await(part string) string {
	f.Helper()
	for timeout := time.After(timeout); ; {
		select {
		case line := <-f.lines:
			if strings.Contains(line, part) {
				return line
			}
		case <-timeout:
			f.Fatalf("no line with %q in %v", part, timeout)
		}
	}
}

// A rig is a real broker, to which a test adds the real roles.
type rig struct {
	*testing.T
	broker    *testbroker.Broker
	publisher *client.Client
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, broker: testbroker.Start(t, broker.Config{})}
	r.publisher = r.broker.Client(client.Config{})
	return r
}

func (r *rig) connection() client.Config {
	return client.Config{Broker: r.broker.Addr, KeepAlive: time.Second}
}

// start runs a role until it is stopped or the test ends, and waits until it is ready.
func (r *rig) start(run func(ctx context.Context, ready func()) error) (stop func()) {
	r.Helper()
	ctx, cancel := context.WithCancel(r.Context())
	ready, done := make(chan struct{}), make(chan error, 1)
	go func() { done <- run(ctx, func() { close(ready) }) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			r.Error(err)
		}
	})
	r.Cleanup(stop)
	select {
	case <-ready:
	case <-time.After(timeout):
		r.Fatal("a role never became ready")
	}
	return stop
}

func (r *rig) dashboard(config Config) (lines feed, stop func()) {
	lines = newFeed(r.T)
	config.Client.Broker, config.Client.KeepAlive = r.broker.Addr, time.Second
	config.Headless, config.Output = true, lines
	return lines, r.start(func(ctx context.Context, ready func()) error {
		config.OnReady = ready
		return Run(ctx, config)
	})
}

func (r *rig) sensor(source sensor.Source, interval time.Duration) (stop func()) {
	return r.start(func(ctx context.Context, ready func()) error {
		return sensor.Run(ctx, sensor.Config{Client: r.connection(), Room: "a", Source: source, Interval: interval, OnReady: ready})
	})
}

func (r *rig) actuator(config actuator.Config) (states feed) {
	states = newFeed(r.T)
	config.Client, config.Room = r.connection(), "a"
	config.OnState = func(state string) { states.lines <- state }
	r.start(func(ctx context.Context, ready func()) error {
		config.OnReady = ready
		return actuator.Run(ctx, config)
	})
	return states
}

// listen returns the payloads on a topic.
func (r *rig) listen(topic string) feed {
	payloads, c := newFeed(r.T), r.broker.Client(r.connection())
	r.start(func(ctx context.Context, ready func()) error {
		if err := c.Subscribe(ctx, topic); err != nil {
			return err
		}
		ready()
		_ = c.Receive(ctx, func(m client.Message) error { // a failure shows as a missing line
			payloads.lines <- string(m.Payload)
			return nil
		})
		return nil
	})
	return payloads
}

func (r *rig) publish(topic, payload string, options ...client.Option) {
	r.Helper()
	if err := r.publisher.Publish(r.Context(), topic, []byte(payload), options...); err != nil {
		r.Fatal(err)
	}
}
