// Package actuator owns carrying out a room's commands, and failing safe: with
// no fresh command for the length of a lease, it goes idle. It does not know how
// commands are decided, and sees no readings.
package actuator

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/role"
	"github.com/pipit-iot/pipit/internal/rooms/actuation"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/spool"
)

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
	if config.Room != strings.TrimSpace(config.Room) {
		config.Logger.Warn("the room's name begins or ends with a space, and so do its topics", "room", config.Room)
	}
	own := config.Client
	own.Will = &client.Will{Topic: thermostat.States.Topic(config.Room), Payload: []byte(thermostat.Offline), Retain: true}
	conn, err := role.Connect(own, config.Logger)
	if err != nil {
		return err
	}
	a := &actuator{
		Config: config, program: config.program(), reporter: newReporter(conn, config.Room, config.Logger),
		commands: make(chan client.Message), inputs: make(chan input), ended: make(chan struct{}),
		states: make(chan thermostat.State, maxReports),
	}
	wirings := config.wiring()
	a.core = actuation.New(config.rules(), a.program != nil, wirings...)

	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	switching, stopSwitching := context.WithCancel(context.WithoutCancel(ctx)) // going idle outlasts ctx
	var tasks sync.WaitGroup
	for i, wiring := range wirings {
		relay := a.newRelaySession(i, wiring)
		a.relays = append(a.relays, relay)
		tasks.Go(func() { relay.run(switching) })
	}
	tasks.Go(func() { stop(a.listen(running, conn)) })
	tasks.Go(func() { stop(a.reporter.run(running)) })
	a.hooks.Go(a.deliverStates)
	idleErr := a.control(running)
	stopSwitching()
	close(a.states)
	tasks.Wait()
	a.reporter.close()
	a.hooks.Wait()
	if ctx.Err() != nil {
		return idleErr
	}
	return errors.Join(context.Cause(running), idleErr)
}

// An input is a call of the core, which only control may make.
type input func(*actuation.Actuator, time.Time) actuation.Effects

type actuator struct {
	Config
	core     *actuation.Actuator
	program  program
	relays   []*relaySession
	reporter *reporter

	commands      chan client.Message
	inputs        chan input
	ended         chan struct{} // control takes no more inputs
	cancelProgram context.CancelCauseFunc
	announced     thermostat.State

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
	if (a.MinOn > 0 || a.MaxRun > 0) && !conn.Status().Extended {
		a.Logger.Warn("the broker is too old to say why a command was sent, so the minimum on time is not kept, and the longest run waits for no new reading: upgrade it")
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

func (a *actuator) post(in input) {
	select {
	case a.inputs <- in:
	case <-a.ended:
	}
}

// control feeds the core until ctx ends, and then makes one attempt to go idle. It
// never waits for the broker or the equipment, so that nothing can delay going idle.
func (a *actuator) control(ctx context.Context) error {
	defer close(a.ended)
	a.apply(a.core.Tick(time.Now())) // going idle begins before any command
	timer := time.NewTimer(0)
	defer timer.Stop()
	for commands, stop := a.commands, ctx.Done(); stop != nil || a.core.IsSwitching(); {
		select {
		case m := <-commands:
			a.handleCommand(m)
		case in := <-a.inputs:
			a.apply(in(a.core, time.Now()))
		case <-timer.C:
			a.apply(a.core.Tick(time.Now()))
		case <-stop:
			commands, stop = nil, nil
			a.apply(a.core.Stop(time.Now()))
		}
		if at := a.core.Deadline(); !at.IsZero() {
			timer.Reset(time.Until(at))
		}
	}
	if err := a.core.CheckOff(); err != nil {
		return fmt.Errorf("room %s may still be heated or cooled: switching to idle failed: %w", a.Room, err)
	}
	return nil
}

func (a *actuator) handleCommand(m client.Message) {
	if len(m.Payload) == 0 { // somebody cleared a retained command
		return
	}
	parsed, err := thermostat.ParseCommand(m.Payload)
	if err != nil {
		a.apply(a.core.Malformed(time.Now(), err))
		return
	}
	command := actuation.Command{Command: parsed, Age: m.Age, Retained: m.Retained}
	if m.Properties != nil {
		for _, p := range m.Properties.User {
			command.Read(p.Name, p.Value)
		}
	}
	// Without properties, no stop can be told from one for safety.
	command.Urgent = command.Urgent || !a.reporter.conn.Status().Extended
	a.apply(a.core.Command(time.Now(), command))
}

func (a *actuator) apply(e actuation.Effects) {
	if e.Run != actuation.Unknown {
		a.runProgram(e.Run, e.RunUntil)
	}
	if e.Cancel {
		a.cancelProgram(actuation.ErrOvertaken)
	}
	for _, request := range e.Requests {
		a.relays[request.Relay].send(request)
	}
	for _, news := range e.News {
		a.announce(news)
	}
}

func (a *actuator) announce(e actuation.News) {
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

// runProgram starts a run, whose result control waits for.
func (a *actuator) runProgram(state thermostat.State, until time.Time) {
	ctx, cancel := context.WithCancelCause(context.Background())
	a.cancelProgram = cancel
	go func() {
		defer cancel(nil)
		ctx, stop := context.WithDeadlineCause(ctx, until, fmt.Errorf("not done in %s", a.Timeout))
		defer stop()
		err := a.program(ctx, state)
		a.post(func(core *actuation.Actuator, now time.Time) actuation.Effects { return core.Ran(now, err) })
	}()
}
