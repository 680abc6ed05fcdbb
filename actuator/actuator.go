// Package actuator owns carrying out a room's commands, and failing safe: with
// no fresh command for the length of a lease, it goes idle. It does not know how
// commands are decided, and sees no readings.
package actuator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/role"
	"github.com/pipit-iot/pipit/internal/rooms/actuation"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/spool"
)

// The defaults of Config.
const (
	DefaultLease   = 30 * time.Second
	DefaultMaxAge  = 5 * time.Second
	DefaultTimeout = 10 * time.Second
)

// Config describes an actuator. It needs a Room; the rest has defaults. With no
// Exec, Driver, Heater or Cooler it only announces its state, which suits a simulated room.
type Config struct {
	// Client says how to reach the broker. Its Will is replaced.
	Client client.Config
	Room   string
	// Lease is how long a command to heat or cool holds, from when it was made.
	Lease time.Duration
	// MaxAge is the age from which a command to heat or cool is refused.
	MaxAge time.Duration
	// MinOff is the least time spent idle before heating or cooling, also at the
	// start. It protects a compressor, and never delays going idle.
	MinOff time.Duration
	// Exec is run in the system's shell at the start and on each change of state,
	// with PIPIT_ROOM and PIPIT_STATE in its environment.
	Exec string
	// Heater and Cooler are devices that are switched through topics of their own.
	Heater, Cooler Relay
	// On and Off are the payloads that switch a Relay. The defaults are ON and OFF.
	On, Off string
	// Timeout is how long Exec, a Driver or a Relay may take before it has failed.
	Timeout time.Duration
	Logger  *slog.Logger
	// OnReady is called once, when commands are subscribed to. Like OnState, it holds
	// up nothing but the return of Run.
	OnReady func()
	// OnState is called with heating, cooling or idle when that state is reached.
	OnState func(state string)
	// Driver takes the place of Exec for equipment that is switched from Go.
	Driver Driver
}

// Check reports a setting that Run would refuse.
func (c Config) Check() error {
	if err := thermostat.CheckRoom(c.Room); err != nil {
		return err
	}
	if shortest := min(c.Lease, c.MaxAge, c.MinOff, c.Timeout); shortest < 0 {
		return fmt.Errorf("a duration of %s: Config.Lease, MaxAge, MinOff and Timeout cannot be negative", shortest)
	}
	switch c = c.withDefaults(); {
	case c.Exec != "" && c.Driver != nil:
		return errors.New("both Config.Exec and Config.Driver are set: choose one")
	case c.On == c.Off:
		return fmt.Errorf("the payloads for on and off are both %q: make them differ", c.On)
	case c.Heater.Topic != "" && c.Heater.Topic == c.Cooler.Topic:
		return fmt.Errorf("the heater and the cooler share the topic %q: give each its own", c.Heater.Topic)
	}
	return cmp.Or(c.Heater.check(), c.Cooler.check())
}

func (c Config) withDefaults() Config {
	c.Lease = cmp.Or(c.Lease, DefaultLease)
	c.MaxAge = cmp.Or(c.MaxAge, DefaultMaxAge)
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	c.On, c.Off = cmp.Or(c.On, "ON"), cmp.Or(c.Off, "OFF")
	return c
}

// Run carries out commands until ctx ends, and then goes idle. It waits for a
// broker that is away. The result is nil if ctx ended and idle was reached.
func Run(ctx context.Context, config Config) error {
	if err := config.Check(); err != nil {
		return err
	}
	config = config.withDefaults()
	var logged spool.Output
	config.Logger, logged = spool.Logger(config.Logger)
	defer logged.Flush()
	own := config.Client
	own.Will = &client.Will{Topic: thermostat.States.Topic(config.Room), Payload: []byte(thermostat.Offline), Retain: true}
	conn, err := role.Connect(own, config.Logger)
	if err != nil {
		return err
	}
	equipment := newEquipment(config)
	defer equipment.close()
	a := &actuator{
		Config: config, equipment: equipment, machine: actuation.New(equipment.rules()),
		reporter: newReporter(conn, config.Room, config.Logger),
		commands: make(chan client.Message), results: make(chan error), states: make(chan thermostat.State, maxReports),
	}

	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var tasks sync.WaitGroup
	tasks.Go(func() { stop(a.listen(running, conn)) })
	tasks.Go(func() { stop(a.reporter.run(running)) })
	a.hooks.Go(a.deliverStates)
	a.control(running)
	idleErr := a.shutDown()
	close(a.states)
	tasks.Wait()
	a.reporter.close()
	a.hooks.Wait()
	if ctx.Err() != nil {
		return idleErr
	}
	return errors.Join(context.Cause(running), idleErr)
}

type actuator struct {
	Config
	machine   *actuation.Machine
	equipment *equipment
	reporter  *reporter

	commands    chan client.Message
	results     chan error
	abortSwitch context.CancelCauseFunc
	announced   thermostat.State

	// The hooks have goroutines of their own, so that a slow one cannot hold up control.
	hooks   sync.WaitGroup
	states  chan thermostat.State // for OnState
	skipped atomic.Int64
}

func (a *actuator) listen(ctx context.Context, conn *role.Client) error {
	commands, states := thermostat.Commands.Topic(a.Room), thermostat.States.Topic(a.Room)
	if err := conn.Subscribe(ctx, commands); err != nil {
		return err
	}
	// A predecessor's will may come long after this actuator has announced itself.
	if err := conn.Subscribe(ctx, states); err != nil && !errors.Is(err, client.ErrDenied) {
		return err
	}
	a.Logger.Info("ready", "room", a.Room, "lease", a.Lease)
	if a.OnReady != nil {
		a.hooks.Go(a.OnReady)
	}
	return conn.Receive(ctx, func(m client.Message) error {
		switch {
		case m.Topic == commands:
			select {
			case a.commands <- m:
			case <-ctx.Done():
			}
		case m.Topic == states && string(m.Payload) == string(thermostat.Offline):
			a.reporter.restore()
		}
		return nil
	})
}

// control feeds the machine until ctx ends. It never waits for the broker or the
// equipment, so that nothing can delay going idle.
func (a *actuator) control(ctx context.Context) {
	a.apply(a.machine.Tick(time.Now())) // going idle begins before any command
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case m := <-a.commands:
			a.handleCommand(m)
		case err := <-a.results:
			a.apply(a.machine.Finished(time.Now(), err))
		case <-timer.C:
			a.apply(a.machine.Tick(time.Now()))
		case <-ctx.Done():
			return
		}
		if at, ok := a.machine.Deadline(); ok {
			timer.Reset(time.Until(at))
		}
	}
}

func (a *actuator) handleCommand(m client.Message) {
	if len(m.Payload) == 0 { // somebody cleared a retained command
		return
	}
	command, err := thermostat.ParseCommand(m.Payload)
	if err != nil {
		a.apply(a.machine.Malformed(time.Now(), err))
		return
	}
	a.apply(a.machine.Command(time.Now(), command, m.Age, m.Retained))
}

// shutDown makes one attempt to go idle.
func (a *actuator) shutDown() (err error) {
	a.equipment.beginShutdown()
	for a.apply(a.machine.Stop(time.Now())); a.machine.IsSwitching(); {
		err = <-a.results
		a.apply(a.machine.Finished(time.Now(), err))
	}
	if a.machine.State() != thermostat.Idle {
		return fmt.Errorf("room %s may still be heated or cooled: switching to idle failed: %w", a.Room, err)
	}
	return nil
}

var errOvertaken = errors.New("overtaken by another state")

func (a *actuator) apply(e actuation.Effects) {
	if e.Abort {
		a.abortSwitch(errOvertaken)
	}
	if e.Start != actuation.Unknown && !a.equipment.isAbsent() {
		a.start(e.Start)
	}
	a.announce(e)
	// With no equipment a switch takes no time, so no command of a burst is overtaken.
	if e.Start != actuation.Unknown && a.equipment.isAbsent() {
		a.apply(a.machine.Finished(time.Now(), nil))
	}
}

func (a *actuator) announce(e actuation.Effects) {
	if e.Reached != actuation.Unknown && e.Reached != a.announced {
		a.announced = e.Reached
		a.reporter.state(e.Reached)
		if a.OnState != nil {
			select {
			case a.states <- e.Reached:
			default:
				a.skipped.Add(1)
			}
		}
	}
	if e.Fault != nil {
		a.reporter.fault(e.Fault.Error())
		a.Logger.Error("fault", "room", a.Room, "cause", e.Fault)
	}
	if e.FaultCleared {
		a.reporter.fault("")
	}
	if e.Confirm > 0 {
		a.reporter.confirm(e.Confirm)
	}
	if e.Warning != "" {
		a.Logger.Warn(e.Warning, "room", a.Room)
	}
}

func (a *actuator) deliverStates() {
	for state := range a.states {
		a.OnState(string(state))
		if count := a.skipped.Swap(0); count > 0 {
			a.Logger.Warn("OnState fell behind: calls were skipped", "count", count)
		}
	}
}

// start begins a switch, whose result control or shutDown waits for.
func (a *actuator) start(state thermostat.State) {
	ctx, abort := context.WithCancelCause(context.Background())
	a.abortSwitch = abort
	go func() {
		defer abort(nil)
		a.results <- a.equipment.switchTo(ctx, state)
	}()
}
