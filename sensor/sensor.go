// Package sensor owns taking readings from a source and getting them to a
// broker: in order, through outages, and never passing for fresher than they
// are. It does not know who reads them or what they lead to.
package sensor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/role"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
	"github.com/pipit-iot/pipit/internal/spool"
	"github.com/pipit-iot/pipit/internal/topic"
)

// The defaults of Config.
const (
	DefaultInterval = time.Second
	DefaultBuffer   = 10_000
)

// Config describes a sensor. It needs a Room or a Topic; the rest has defaults.
type Config struct {
	Client client.Config
	Room   string
	// Topic is where readings go. The default is temperature/<Room>.
	Topic string
	// Source is where readings come from. The default is a simulated room.
	Source Source
	// Unit is what the source measures in: C, F, K or mC. If it is set, readings
	// are converted to degrees Celsius.
	Unit string
	// Interval is the time between readings; if it is negative, there is no wait.
	// The default is DefaultInterval, and no wait for Lines.
	Interval time.Duration
	// Buffer is how many readings may wait for the broker. When it is full, CSV and
	// Lines pause; the other sources drop the oldest reading and log it.
	Buffer int
	Logger *slog.Logger
	// OnReady is called once, when the broker has been reached.
	OnReady func()
	// OnPublished is called for each reading that the broker has acknowledged, in
	// order. If it falls a Buffer behind, or 10,000 if that is more, CSV and Lines
	// pause; with other sources calls are skipped, and that is logged.
	OnPublished func(topic, reading string)
}

// Check reports a setting that Run would refuse.
func (c Config) Check() error {
	if c.Room != "" || c.Topic == "" {
		if err := thermostat.CheckRoom(c.Room); err != nil {
			return err
		}
	}
	if c.Buffer < 0 {
		return fmt.Errorf("a Config.Buffer of %d readings: want 1 or more", c.Buffer)
	}
	if _, err := thermostat.ParseUnit(c.Unit); err != nil {
		return err
	}
	return topic.CheckName(c.withDefaults().Topic)
}

func (c Config) withDefaults() Config {
	c.Topic = cmp.Or(c.Topic, thermostat.Temperatures.Topic(c.Room))
	c.Buffer = cmp.Or(c.Buffer, DefaultBuffer)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Source.open == nil {
		c.Source = Simulated(Simulation{})
	}
	if !c.Source.setsOwnPace {
		c.Interval = cmp.Or(c.Interval, DefaultInterval)
	}
	return c
}

// Run publishes readings until ctx ends, or until the source has ended and its
// last reading is acknowledged; both return nil. It waits for a broker that is away.
func Run(ctx context.Context, config Config) error {
	if err := config.Check(); err != nil {
		return err
	}
	config = config.withDefaults()
	var logged spool.Output
	config.Logger, logged = spool.Logger(config.Logger)
	defer logged.Flush()
	if strings.TrimSpace(config.Room) != config.Room {
		config.Logger.Warn("the room's name begins or ends with a space, which becomes part of its topics", "room", config.Room)
	}
	source := config.Source.open(config)
	conn, err := role.Connect(config.Client, config.Logger)
	if err != nil {
		return err
	}
	defer conn.Close()
	s := &sensor{Config: config, conn: conn, backlog: newBacklog(config.Buffer), published: newBacklog(max(config.Buffer, DefaultBuffer))}
	var hooks sync.WaitGroup
	defer hooks.Wait()
	defer s.published.close()

	tasks, running := errgroup.WithContext(ctx)
	running, finish := context.WithCancel(running)
	defer finish()
	var sourceErr error
	tasks.Go(func() error {
		sourceErr = s.collect(running, source)
		s.backlog.close() // what was read before a failure is still published
		if s.collected == 0 {
			finish() // there is nothing to wait for a broker for
		}
		return nil
	})
	tasks.Go(func() error {
		defer finish()
		ready := func() { hooks.Go(func() { s.callHooks(ctx) }) }
		return unlessEnded(running, s.publish(running, source.hear != nil && s.Room != "", ready))
	})
	if source.hear != nil {
		tasks.Go(func() error { return unlessEnded(running, s.listen(running, source.hear)) })
	}
	err = tasks.Wait()
	s.reportUnsent()
	if ctx.Err() != nil {
		return nil
	}
	return cmp.Or(err, sourceErr)
}

type sensor struct {
	Config
	conn      *role.Client
	backlog   *backlog
	published *backlog // for OnPublished
	collected int
	sending   []reading // taken from the backlog, and not yet acknowledged
}

// collect moves readings from the source to the backlog until either ends.
func (s *sensor) collect(ctx context.Context, source reader) error {
	awaitTurn := pacer(s.Interval)
	for {
		// A recording is read ahead of its turn, so that its end is known at once.
		if !s.Source.canPause && !awaitTurn(ctx) {
			return nil
		}
		r, err := source.read(ctx)
		if errors.Is(err, io.EOF) || ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		if s.Source.canPause && (!awaitTurn(ctx) || !s.backlog.awaitRoom(ctx)) {
			return nil
		}
		if r.made.IsZero() || s.Interval > 0 {
			r.made = time.Now()
		}
		r.text = s.payload(r)
		s.collected++
		if dropped := s.backlog.push(r); dropped == 1 {
			s.Logger.Warn("the buffer is full: dropping the oldest readings", "buffer", s.Buffer)
		}
	}
}

// pacer returns a function that waits for the next turn, and is false if ctx
// ended first. The first turn is at once, and missed turns are not made up for.
func pacer(interval time.Duration) func(context.Context) bool {
	var turns <-chan time.Time
	return func(ctx context.Context) bool {
		if turns == nil {
			turns = time.Tick(interval) // nil if there is no wait
			return ctx.Err() == nil
		}
		select {
		case <-turns:
			return true
		case <-ctx.Done():
			return false
		}
	}
}

// payload converts r if its unit is known. What cannot be converted is not
// published as it is, where it would pass for Celsius.
func (s *sensor) payload(r reading) string {
	unit := cmp.Or(thermostat.Unit(s.Unit), r.unit)
	if unit == "" || r.text == unavailable {
		return r.text
	}
	celsius, err := thermostat.Format{Unit: unit}.Parse([]byte(r.text))
	if err != nil {
		s.Logger.Warn("no reading", "cause", err)
		return unavailable
	}
	return formatNumber(celsius)
}

// listen tells the source what the room's actuator is doing.
func (s *sensor) listen(ctx context.Context, hear func(thermostat.State)) error {
	return s.conn.Receive(ctx, func(m client.Message) error {
		state, _ := thermostat.ParseState(m.Payload) // anything else neither heats nor cools
		hear(state)
		return nil
	})
}

// unlessEnded drops an error that only follows from the end of ctx.
func unlessEnded(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}
