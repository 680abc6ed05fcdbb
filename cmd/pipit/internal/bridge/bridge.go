// Package bridge copies topics between two brokers, each native or MQTT 5. It stores
// nothing: a message stays in the persistent session of its own broker until the other
// has acknowledged it.
//
// The decisions are passive, and are handed the time: side has what goes where, clock
// dates what comes over MQTT, and inbound and mqttSession keep that protocol's state. The
// drivers, nativeDriver and mqttDriver, add sockets and goroutines, and share one lock.
package bridge

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// At a stop, what the bridge holds has drainTimeout to leave, and then haltTimeout to be acknowledged.
const (
	drainTimeout = 2 * time.Second
	haltTimeout  = 3 * time.Second
)

// bridge is what the drivers share.
type bridge struct {
	Config
	mu            sync.Mutex
	local, remote *side
	ready         bool
	// Each holds a signal when a side may have changed: one for each driver, and one for the stop.
	wakeLocal, wakeRemote, wakeStop chan struct{}
}

// driver is the part of one that is the same for both protocols.
type driver struct {
	*bridge
	side   *side
	name   string // "local" or "remote"
	broker Broker
	wake   chan struct{}
}

// Run copies until ctx ends, or a broker refuses the bridge for good.
func Run(ctx context.Context, config Config) error {
	if err := config.Check(); err != nil {
		return err
	}
	b := &bridge{Config: config, wakeLocal: make(chan struct{}, 1), wakeRemote: make(chan struct{}, 1), wakeStop: make(chan struct{}, 1)}
	b.local, b.remote = newSides(&b.Config)

	// The drivers outlive ctx, so that a stop repeats nothing.
	driving, halt := context.WithCancel(context.WithoutCancel(ctx))
	drivers, ended := errgroup.WithContext(ctx)
	drivers.Go(func() error { return driver{b, b.local, "local", b.Local, b.wakeLocal}.run(driving) })
	drivers.Go(func() error { return driver{b, b.remote, "remote", b.Remote, b.wakeRemote}.run(driving) })
	<-ended.Done()
	b.enter(draining, drainTimeout)
	b.enter(halting, haltTimeout)
	halt()
	err := drivers.Wait()
	b.local.loseVolatile()
	b.remote.loseVolatile()
	b.Logger.Info("stopped", "out", b.local.counts, "in", b.remote.counts)
	return err
}

func (d driver) run(ctx context.Context) (err error) {
	if d.broker.isMQTT() {
		err = newMQTTDriver(d).run(ctx)
	} else {
		err = (&nativeDriver{driver: d}).run(ctx)
	}
	if d.update(func() { d.side.setUp(false) }); err != nil {
		return fmt.Errorf("the %s broker: %w", d.name, err)
	}
	return nil
}

// update changes the sides, and has everyone look at them again.
func (b *bridge) update(change func()) {
	b.mu.Lock()
	change()
	if !b.ready && b.local.up && b.remote.up {
		b.ready = true
		b.Logger.Info("ready", "name", b.Name, "out", strings.Join(b.local.filters, " "), "in", strings.Join(b.remote.filters, " "))
	}
	b.mu.Unlock()
	signal(b.wakeLocal)
	signal(b.wakeRemote)
	signal(b.wakeStop)
}

// work is update for a driver's own loop, which wakes the others only if it has finished a message.
func (d driver) work(change func()) {
	d.mu.Lock()
	before := d.side.other.bytes
	change()
	finished := d.side.other.bytes != before
	d.mu.Unlock()
	if finished {
		d.update(func() {})
	}
}

func signal(pending chan<- struct{}) {
	select {
	case pending <- struct{}{}:
	default:
	}
}

// enter begins a phase of the stop, and waits for its end.
func (b *bridge) enter(p phase, timeout time.Duration) {
	b.update(func() { b.local.phase, b.remote.phase = p, p })
	for idle, deadline := false, time.After(timeout); !idle; {
		select {
		case <-b.wakeStop:
		case <-deadline:
			return
		}
		b.mu.Lock()
		idle = b.local.idle() && b.remote.idle()
		b.mu.Unlock()
	}
}

func (d driver) logWithoutWill() {
	d.side.log.Warn("the bridge goes on without one of its own topics", "topic", d.side.ownTopic("state"), "cause", "the broker refuses a will there")
}

func (d driver) logWithoutList(cause error) {
	if len(d.side.filters) > 0 {
		d.side.log.Warn("the bridge goes on without one of its own topics", "topic", d.side.ownTopic("filters"), "cause", cause)
	}
}
