package actuator

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// State is what a room's equipment is doing.
type State string

// The states that a Driver is asked for.
const (
	Idle    = State(thermostat.Idle)
	Heating = State(thermostat.Heating)
	Cooling = State(thermostat.Cooling)
)

// A Driver switches equipment from Go, such as through a GPIO pin.
type Driver interface {
	// Switch returns nil once the equipment is in state. It is called with Idle at the
	// start, and then on each change. An error or a panic is published as a fault,
	// and Idle is asked for until it succeeds.
	//
	// ctx ends after Config.Timeout, or when state is no longer wanted. Calls overlap
	// only if one is still running a second after that. Idle is then asked for
	// meanwhile, and again when that call returns; until it has, the fault stays.
	Switch(ctx context.Context, state State) error
}

// cancelGrace is how long a Driver has to return once its context has ended.
const cancelGrace = time.Second

var errHung = errors.New("an earlier call has not returned")

// A supervisor makes up for the fact that a Driver, unlike a command, cannot be
// killed. It leaves at most one call for idle and one other running.
type supervisor struct {
	driver          Driver
	timeout         time.Duration
	hungOn, hungOff atomic.Bool
}

func (s *supervisor) switchTo(ctx context.Context, state State) error {
	hung, mayBeOn := &s.hungOn, s.hungOn.Load()
	if state == Idle {
		hung = &s.hungOff
	}
	if hung.Load() {
		return errHung
	}
	result, abandoned := make(chan error), make(chan struct{})
	go func() {
		select {
		case result <- s.call(ctx, state):
		case <-abandoned:
			if state != Idle { // it may have switched on only now, even after Run has returned
				ctx, cancel := context.WithTimeout(context.Background(), s.timeout)
				defer cancel()
				_ = s.call(ctx, Idle) // the fault stays until a further call succeeds
			}
			hung.Store(false)
		}
	}()
	var graceOver <-chan time.Time
	for ended := ctx.Done(); ; {
		select {
		case err := <-result:
			if err == nil && mayBeOn {
				return errHung
			}
			return err
		case <-ended:
			ended, graceOver = nil, time.After(cancelGrace)
		case <-graceOver:
			hung.Store(true)
			close(abandoned)
			return context.Cause(ctx)
		}
	}
}

func (s *supervisor) call(ctx context.Context, state State) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	if err = s.driver.Switch(ctx, state); err != nil && errors.Is(err, ctx.Err()) {
		return context.Cause(ctx)
	}
	return err
}
