package actuator

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/role/shell"
	"github.com/pipit-iot/pipit/internal/rooms/actuation"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// shutdownTimeout is how long an actuator that is stopping waits for the broker.
const shutdownTimeout = 2 * time.Second

// equipment is everything that an actuator switches. One switch runs at a time.
type equipment struct {
	Config
	relays   map[thermostat.State]*relay
	run      func(context.Context, thermostat.State) error // Exec or the Driver, or nil
	executed thermostat.State                              // what run last did successfully

	brokerWait    context.Context // ends shortly after beginShutdown
	endBrokerWait context.CancelFunc
}

func newEquipment(c Config) *equipment {
	e := &equipment{Config: c, relays: map[thermostat.State]*relay{}}
	e.brokerWait, e.endBrokerWait = context.WithCancel(context.Background())
	if c.Exec != "" {
		e.run = func(ctx context.Context, state thermostat.State) error {
			_, err := shell.Run(ctx, c.Exec, "PIPIT_ROOM="+c.Room, "PIPIT_STATE="+string(state))
			return prefixed("exec", err)
		}
	} else if c.Driver != nil {
		s := &supervisor{driver: c.Driver, timeout: c.Timeout}
		e.run = func(ctx context.Context, state thermostat.State) error {
			return prefixed("driver", s.switchTo(ctx, State(state)))
		}
	}
	for state, r := range map[thermostat.State]Relay{thermostat.Heating: c.Heater, thermostat.Cooling: c.Cooler} {
		if r.Topic != "" {
			e.relays[state] = newRelay(r, c, string(state))
		}
	}
	return e
}

func (e *equipment) isAbsent() bool { return e.run == nil && len(e.relays) == 0 }

func (e *equipment) rules() actuation.Rules {
	r := actuation.Rules{Lease: e.Lease, MaxAge: e.MaxAge, MinOff: e.MinOff, Repeat: len(e.relays) > 0}
	for _, state := range []thermostat.State{thermostat.Heating, thermostat.Cooling} {
		if e.run == nil && len(e.relays) > 0 && e.relays[state] == nil {
			r.Cannot = append(r.Cannot, state)
		}
	}
	return r
}

// switchTo switches off what must be off, and only then switches anything on.
// On the way to idle nothing waits for anything else.
func (e *equipment) switchTo(ctx context.Context, state thermostat.State) error {
	ctx, cancel := context.WithTimeoutCause(ctx, e.Timeout, fmt.Errorf("not done in %s", e.Timeout))
	defer cancel()
	off, on := []func() error{}, []func() error{}
	for drives, r := range e.relays {
		if drives == state {
			on = append(on, func() error { return e.set(ctx, r, e.On) })
		} else {
			off = append(off, func() error { return e.set(ctx, r, e.Off) })
		}
	}
	execute := func() error { return e.execute(ctx, state) }
	if state == thermostat.Idle {
		return together(append(off, execute))
	}
	if err := together(off); err != nil {
		return err
	}
	return together(append(on, execute))
}

func together(steps []func() error) error {
	errs := make([]error, len(steps))
	var running sync.WaitGroup
	for i, step := range steps {
		running.Go(func() { errs[i] = step() })
	}
	running.Wait()
	return errors.Join(errs...)
}

func (e *equipment) execute(ctx context.Context, state thermostat.State) error {
	if e.run == nil || e.executed == state {
		return nil
	}
	e.executed = actuation.Unknown
	if err := e.run(ctx, state); err != nil {
		return err
	}
	e.executed = state
	return nil
}

func (e *equipment) set(ctx context.Context, r *relay, payload string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(e.brokerWait, cancel)()
	return prefixed(payload+" on "+r.Topic, r.set(ctx, payload))
}

func prefixed(what string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

// beginShutdown limits how much longer the relays wait for a broker.
func (e *equipment) beginShutdown() { time.AfterFunc(shutdownTimeout, e.endBrokerWait) }

func (e *equipment) close() {
	e.endBrokerWait()
	for _, r := range e.relays {
		r.close()
	}
}
