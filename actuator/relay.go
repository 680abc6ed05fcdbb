package actuator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/role"
	"github.com/pipit-iot/pipit/internal/rooms/actuation"
)

// withdrawAfter is how long an "off" waits for the ACK of the "on" before it, which then counts as stuck.
const withdrawAfter = 250 * time.Millisecond

// A relaySession carries one relay's requests and reports. It is a session of its own,
// for two reasons. Its will switches the device off if the actuator dies. And a device
// cannot tell a late message from a fresh one, so an "on" that got stuck must be
// destroyed together with its session.
type relaySession struct {
	index    int
	feedback string
	extras   []string
	config   client.Config
	log      *slog.Logger
	post     func(input)
	wake     chan struct{}

	mu       sync.Mutex
	next     *actuation.Request
	madeAt   time.Time // of next
	withdraw func()    // the on that is being sent, or nil

	conn      *client.Client // nil until it is needed, and after a failure
	listening sync.WaitGroup
	warned    map[string]bool // by topic or cause, of which there are a fixed few
}

func (a *actuator) newRelaySession(index int, w actuation.Wiring) *relaySession {
	r := &relaySession{
		index: index, feedback: w.Feedback, extras: a.core.Extras(index), config: a.Client,
		log: a.Logger.With("room", a.Room), post: a.post, wake: make(chan struct{}, 1), warned: map[string]bool{},
	}
	r.config.Will, r.config.Persistent = &client.Will{Topic: w.Topic, Payload: []byte(w.Off)}, false
	// One name for all its sessions makes each replace the last, whose will so comes first.
	r.config.Name = cmp.Or(r.config.Name, uuid.NewString()) + "-" + string(w.Drives)
	return r
}

// send never waits.
func (r *relaySession) send(request actuation.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next, r.madeAt = &request, time.Now(); !request.On && r.withdraw != nil {
		time.AfterFunc(withdrawAfter, r.withdraw)
		r.withdraw = nil
	}
	role.Signal(r.wake)
}

// run sends requests until ctx ends.
func (r *relaySession) run(ctx context.Context) {
	defer r.drop(func(conn *client.Client) { conn.Close() })
	for {
		select {
		case <-r.wake:
			r.sendNext(ctx)
		case <-ctx.Done():
			return
		}
	}
}

func (r *relaySession) sendNext(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r.mu.Lock()
	request, madeAt := r.next, r.madeAt
	if r.next, r.withdraw = nil, nil; request != nil && request.On {
		r.withdraw = cancel
	}
	r.mu.Unlock()
	if request == nil {
		return
	}
	err := r.publish(ctx, *request, madeAt)
	if errors.Is(err, client.ErrExpired) {
		err = fmt.Errorf("the broker did not take it in %s", request.Expiry)
	} else if err != nil {
		r.drop((*client.Client).Abort)
	}
	r.post(func(core *actuation.Actuator, now time.Time) actuation.Effects { return core.Sent(now, *request, err) })
}

func (r *relaySession) publish(ctx context.Context, request actuation.Request, madeAt time.Time) error {
	if r.conn == nil {
		if err := r.connect(ctx); err != nil {
			return err
		}
	}
	publish := func(topic, payload string) error {
		err := r.conn.Publish(ctx, topic, []byte(payload), client.Aged(time.Since(madeAt)), client.Expiry(request.Expiry))
		if errors.Is(err, client.ErrUnsupported) {
			r.warnOnce("expiry", "a relay that keeps its session may get an old on when it returns", err)
			return r.conn.Publish(ctx, topic, []byte(payload))
		}
		return err
	}
	if request.Topic != "" {
		if err := publish(request.Topic, request.Payload); err != nil {
			return err
		}
	}
	if request.Query == "" {
		return nil
	}
	err := publish(request.Query, request.QueryPayload)
	if errors.Is(err, client.ErrDenied) {
		r.warnOnce(request.Query, "the relay cannot be asked for its state on "+request.Query, err)
		r.post(func(core *actuation.Actuator, now time.Time) actuation.Effects { return core.QueryDenied(now, r.index) })
		return nil
	}
	return err
}

func (r *relaySession) connect(ctx context.Context) error {
	config, connected := r.config, false
	config.OnEvent = func(event client.Event) {
		if connected && (event.Kind == client.Connected || event.Kind == client.Disconnected) {
			r.post(func(core *actuation.Actuator, now time.Time) actuation.Effects { return core.Interrupted(now, r.index) })
		}
		connected = connected || event.Kind == client.Connected
	}
	conn, err := client.New(config)
	if err != nil {
		return err
	}
	r.conn = conn
	r.listening.Go(func() {
		// This ends with the client, and the next Publish says why.
		_ = conn.Receive(context.Background(), func(m client.Message) error {
			heard := actuation.Message{Topic: m.Topic, Payload: m.Payload, Retained: m.Retained, Age: m.Age}
			r.post(func(core *actuation.Actuator, now time.Time) actuation.Effects {
				return core.Heard(now, r.index, heard)
			})
			return nil
		})
	})
	if r.feedback != "" {
		if err := conn.Subscribe(ctx, r.feedback); err != nil {
			return err
		}
	}
	for _, topic := range r.extras {
		if err := conn.Subscribe(ctx, topic); errors.Is(err, client.ErrDenied) || errors.Is(err, client.ErrLimit) {
			r.warnOnce(topic, "what the relay says on "+topic+" cannot be followed", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (r *relaySession) warnOnce(key, warning string, cause error) {
	if !r.warned[key] {
		r.warned[key] = true
		r.log.Warn(warning, "cause", cause)
	}
}

func (r *relaySession) drop(end func(*client.Client)) {
	if r.conn != nil {
		end(r.conn)
		r.listening.Wait()
		r.conn = nil
	}
}
