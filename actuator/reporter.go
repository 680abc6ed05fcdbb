package actuator

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/role"
	"github.com/pipit-iot/pipit/internal/rooms/actuation"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// maxReports may wait for the broker. Beyond that, only the present is kept.
const maxReports = 10_000

// A report is a message to publish, count times.
type report struct {
	kind    thermostat.Kind
	payload string
	count   int
	made    time.Time
}

// A reporter tells the broker what the actuator did, in order, without ever
// making the actuator wait.
type reporter struct {
	conn *role.Client
	room string
	log  *slog.Logger
	wake chan struct{}

	mu       sync.Mutex
	waiting  []report
	dropped  int
	retained map[thermostat.Kind]string // the present state and fault
}

func newReporter(conn *role.Client, room string, log *slog.Logger) *reporter {
	return &reporter{conn: conn, room: room, log: log, wake: make(chan struct{}, 1), retained: map[thermostat.Kind]string{}}
}

func (r *reporter) state(s thermostat.State) { r.retain(thermostat.States, string(s)) }

func (r *reporter) fault(why string) {
	r.retain(thermostat.Faults, strings.ReplaceAll(why, "\n", "; "))
}

func (r *reporter) retain(kind thermostat.Kind, payload string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.retained[kind] = payload
	r.add(kind, payload, 1)
}

func (r *reporter) confirm(commands int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.add(thermostat.Done, thermostat.Confirmation, commands)
}

// restore publishes the present again, for a broker that has lost it or replaced it by the will.
func (r *reporter) restore() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.addPresent()
}

func (r *reporter) addPresent() {
	for _, kind := range []thermostat.Kind{thermostat.States, thermostat.Faults} {
		if payload, ok := r.retained[kind]; ok {
			r.add(kind, payload, 1)
		}
	}
}

func (r *reporter) add(kind thermostat.Kind, payload string, count int) {
	if len(r.waiting) >= maxReports {
		r.waiting, r.dropped = nil, r.dropped+len(r.waiting)
		r.addPresent()
	}
	r.waiting = append(r.waiting, report{kind, payload, count, time.Now()})
	role.Signal(r.wake)
}

func (r *reporter) run(ctx context.Context) error {
	if err := r.conn.AwaitBroker(ctx); err != nil {
		return err
	}
	var reconnects uint64
	for {
		if now := r.conn.Status().Reconnects; now != reconnects {
			reconnects = now
			r.restore()
		}
		if err := r.send(ctx); err != nil {
			return err
		}
		select {
		case <-r.wake:
		case <-r.conn.Connected:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// send publishes what is waiting.
func (r *reporter) send(ctx context.Context) error {
	r.mu.Lock()
	reports, dropped := r.waiting, r.dropped
	r.waiting, r.dropped = nil, 0
	r.mu.Unlock()
	if dropped > 0 {
		r.log.Warn("the broker did not keep up: dropped old reports", "count", dropped)
	}
	for i, report := range reports {
		options := []client.Option{client.Aged(time.Since(report.made))}
		if report.kind != thermostat.Done {
			options = append(options, client.Retain())
		}
		for ; reports[i].count > 0; reports[i].count-- {
			if err := r.conn.Enqueue(ctx, report.kind.Topic(r.room), []byte(report.payload), options...); err != nil {
				r.putBack(reports[i:])
				return fmt.Errorf("reporting: %w", err)
			}
		}
	}
	switch err := r.conn.Flush(ctx); {
	case errors.Is(err, client.ErrUnacknowledged):
		r.log.Warn("the session ended before an ACK: a confirmation may be lost")
	case errors.Is(err, client.ErrDenied): // a room must not go cold for want of a report
		r.log.Error("cannot report", "cause", err)
	case err != nil:
		return fmt.Errorf("reporting: %w", err)
	}
	return nil
}

// putBack keeps for close what a stop has caught on its way out.
func (r *reporter) putBack(reports []report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting = append(reports, r.waiting...)
}

// close sends what is left, marks the room offline and ends the client.
func (r *reporter) close() {
	ctx, cancel := context.WithTimeout(context.Background(), actuation.StopTimeout)
	defer cancel()
	r.state(thermostat.Offline)
	if !r.conn.Status().Connected || r.send(ctx) != nil {
		r.conn.Abort() // the will says the same
		return
	}
	r.conn.Close()
}
