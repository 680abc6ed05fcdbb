package dashboard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	maxEvents = 1000
	// flushOnExit lets a change made just before quitting reach the broker.
	flushOnExit = time.Second
	// observerWait is how long being ready waits for a second session, which a full broker refuses.
	observerWait = 5 * time.Second
)

// A session joins the controller to the broker, and keeps what the view shows.
type session struct {
	client   *client.Client
	log      *slog.Logger
	observer *observer     // nil if headless
	lister   *lister       // nil if headless
	lines    *jsonLines    // nil unless headless
	wake     chan struct{} // says that the outbox has something

	// sending keeps the outbox in order on its way out. It may be held for long,
	// so neither the view nor the client's events ever wait for it.
	sending sync.Mutex

	mu         sync.Mutex
	controller *control.Controller
	outbox     control.Effects
	events     []control.Event
	problem    error // why the last session ended
}

func newSession(config Config) (*session, error) {
	settings, err := config.control()
	if err != nil {
		return nil, err
	}
	s := &session{log: config.Logger, controller: control.New(settings), wake: make(chan struct{}, 1)}
	for _, room := range config.Rooms {
		if name := room.Name; name != strings.TrimSpace(name) {
			warning := fmt.Sprintf("the name %q begins or ends with a space, and so do its topics, such as %q", name, thermostat.Commands.Topic(name))
			s.queue(control.Effects{Events: []control.Event{{At: time.Now(), Level: slog.LevelWarn, Room: name, Text: warning}}})
		}
	}
	if config.Headless {
		s.lines = newJSONLines(config.Output, config.Logger)
	}
	connection := config.Client
	connection.OnEvent = func(event client.Event) {
		s.followLink(event)
		if config.Client.OnEvent != nil {
			config.Client.OnEvent(event)
		}
	}
	if s.client, err = client.New(connection); err != nil || config.Headless {
		return s, err
	}
	s.lister = newLister(config.Client)
	if s.observer, err = newObserver(config.Client, s.reportProblem); err != nil {
		s.client.Abort()
	}
	return s, err
}

func (s *session) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushOnExit)
	defer cancel()
	if s.client.Status().Connected {
		if err := errors.Join(s.send(ctx), s.client.Flush(ctx)); err != nil {
			s.log.Warn("the last messages may not have arrived", "cause", err)
		}
	}
	if err := s.client.Close(); err != nil {
		s.log.Debug("no goodbye to the broker", "cause", err)
	}
	if s.lines != nil {
		s.lines.out.Flush()
	} else {
		_ = s.observer.client.Close() // it publishes nothing
	}
}

func (s *session) subscribe(ctx context.Context, onReady func()) error {
	if err := s.client.Subscribe(ctx, s.controller.Filters()...); err != nil {
		if errors.Is(err, client.ErrLimit) {
			err = fmt.Errorf("%w; each sensor's topic takes a subscription, so share the rooms out or raise the broker's --max-subscriptions", err)
		}
		return fmt.Errorf("cannot follow the rooms: %w", err)
	}
	ready := sync.OnceFunc(func() {
		s.log.Info("ready", "broker", s.client.Status().Broker)
		onReady()
	})
	if s.observer != nil {
		defer time.AfterFunc(observerWait, ready).Stop()
		err := s.observer.run(ctx, ready)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		s.reportProblem("only the rooms' topics are shown: " + err.Error())
	}
	ready()
	return nil
}

func (s *session) receive(ctx context.Context) error {
	return s.client.Receive(ctx, func(m client.Message) error {
		s.take(time.Now(), m)
		return s.send(ctx)
	})
}

func (s *session) take(now time.Time, m client.Message) {
	if s.observer != nil && !s.observer.following.Load() {
		s.observer.record(m)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue(s.controller.Receive(now, control.Message{Topic: m.Topic, Payload: m.Payload, Retained: m.Retained, Age: ageOf(m)}))
}

// ageOf heeds the age of a message that a bridge has brought over MQTT.
func ageOf(m client.Message) time.Duration {
	if m.Properties == nil {
		return m.Age
	}
	age := m.Age
	for _, p := range m.Properties.User {
		if p.Name == thermostat.AgeProperty {
			stated, _ := time.ParseDuration(p.Value + "s") // 0 if it is something else
			age = max(age, stated)
		}
	}
	return age
}

// keepTime ticks the controller, and sends what the view has asked for.
func (s *session) keepTime(ctx context.Context, every time.Duration) error {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-s.wake:
		case <-ticker.C:
			s.mu.Lock()
			s.queue(s.controller.Tick(time.Now()))
			s.mu.Unlock()
		}
		if err := s.send(ctx); err != nil {
			return err
		}
	}
}

// watchLosses reports what the broker would not take, which only a flush tells, and
// sums up what it dropped.
func (s *session) watchLosses(ctx context.Context) error {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for told := uint64(0); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		if lost := s.client.Status().Lost; lost > told {
			s.catchUp(ctx, lost-told)
			told = lost
		}
		if err := s.client.Flush(ctx); err != nil && !s.ended(ctx) {
			s.reportProblem("not published: " + err.Error())
		}
	}
}

// catchUp subscribes again to what is retained, as a missed change would never be repeated.
func (s *session) catchUp(ctx context.Context, lost uint64) {
	s.mu.Lock()
	s.remember(control.Event{At: time.Now(), Level: slog.LevelError, Text: fmt.Sprintf("the broker had to drop %d messages for this dashboard", lost)})
	s.mu.Unlock()
	err := s.client.Subscribe(ctx, thermostat.Setpoints.Filter(), thermostat.States.Filter(), thermostat.Faults.Filter())
	if err != nil && !s.ended(ctx) {
		s.reportProblem("the rooms may be out of date: " + err.Error())
	}
}

func (s *session) ended(ctx context.Context) bool { return ctx.Err() != nil || s.client.Err() != nil }

// reportProblem logs a problem with the broker, unless the latest event says the same.
func (s *session) reportProblem(problem string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := len(s.events); n == 0 || s.events[n-1].Text != problem {
		s.queue(control.Effects{Events: []control.Event{{At: time.Now(), Level: slog.LevelError, Text: problem}}})
	}
}

// queue needs mu. The outbox stays small, because messages and ticks each wait
// in send before they bring more.
func (s *session) queue(effects control.Effects) {
	s.outbox.Publish = append(s.outbox.Publish, effects.Publish...)
	s.outbox.Reports = append(s.outbox.Reports, effects.Reports...)
	s.outbox.Events = append(s.outbox.Events, effects.Events...)
	for _, event := range effects.Events {
		s.remember(event)
	}
}

// remember needs mu.
func (s *session) remember(event control.Event) {
	if len(s.events) == maxEvents {
		s.events = s.events[1:]
	}
	s.events = append(s.events, event)
}

// send empties the outbox.
func (s *session) send(ctx context.Context) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.mu.Lock()
	outbox := s.outbox
	s.outbox = control.Effects{}
	s.mu.Unlock()

	for _, event := range outbox.Events {
		var room slog.Attr // a handler skips an empty one
		if event.Room != "" {
			room = slog.String("room", event.Room)
		}
		s.log.LogAttrs(ctx, event.Level, event.Text, room)
	}
	for _, m := range outbox.Publish {
		var options []client.Option
		if m.Retained {
			options = append(options, client.Retain())
		}
		if name, value := m.Grounds.Property(); name != "" && s.client.Status().Extended {
			options = append(options, client.WithProperties(client.Properties{User: []client.UserProperty{{Name: name, Value: value}}}))
		}
		if err := s.client.Enqueue(ctx, m.Topic, m.Payload, options...); err != nil {
			if s.ended(ctx) {
				return err
			}
			s.reportProblem("not published: " + err.Error()) // the other rooms still need their commands
		}
	}
	if s.lines == nil {
		return nil
	}
	return s.lines.write(outbox.Reports)
}

// followLink leaves logging to the caller's own OnEvent.
func (s *session) followLink(event client.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	noted := control.Event{At: time.Now(), Level: slog.LevelError}
	switch event.Kind {
	case client.Connected:
		s.controller.Connected(noted.At)
		noted.Level, noted.Text = slog.LevelInfo, "connected to "+event.Broker
	case client.Disconnected:
		s.controller.Disconnected()
		s.problem = event.Err
		noted.Text = fmt.Sprintf("disconnected from %s: %v", event.Broker, event.Err)
	default:
		return
	}
	s.remember(noted)
}
