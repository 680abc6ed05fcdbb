package sensor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// batchSize readings share about one packet, so a backlog drains quickly even
// over a long link, and a lost session leaves few in doubt.
const batchSize = 32

// publish empties the backlog until it is closed.
func (s *sensor) publish(ctx context.Context, followState bool, ready func()) error {
	if err := s.conn.AwaitBroker(ctx); err != nil {
		return err
	}
	if followState {
		if err := s.conn.Subscribe(ctx, thermostat.States.Topic(s.Room)); err != nil {
			return err
		}
	}
	s.Logger.Info("ready", "topic", s.Topic)
	ready()
	for len(s.sending) > 0 || s.backlog.awaitReading(ctx) {
		if err := s.conn.AwaitBroker(ctx); err != nil {
			return err
		}
		if len(s.sending) == 0 {
			s.sending = s.backlog.take(batchSize)
		}
		s.reportDropped()
		switch err := s.send(ctx); {
		case errors.Is(err, client.ErrUnacknowledged):
			s.Logger.Warn("the session ended before an ACK: sending again, so readings may repeat", "count", len(s.sending))
		case err != nil:
			return fmt.Errorf("publishing on %s: %w", s.Topic, err)
		}
	}
	return nil
}

func (s *sensor) send(ctx context.Context) error {
	for _, r := range s.sending {
		if err := s.conn.Enqueue(ctx, s.Topic, []byte(r.text), client.Aged(time.Since(r.made))); err != nil {
			return err
		}
	}
	if err := s.conn.Flush(ctx); err != nil {
		return err
	}
	if s.OnPublished != nil {
		for _, r := range s.sending {
			s.notePublished(ctx, r)
		}
	}
	s.sending = nil
	return nil
}

func (s *sensor) reportDropped() {
	if lost := s.backlog.takeLoss(); lost.count > 0 {
		s.Logger.Warn("dropped readings", "count", lost.count, "from", lost.from, "to", lost.to)
	}
}

func (s *sensor) reportUnsent() {
	s.reportDropped()
	if count := len(s.sending) + len(s.backlog.take(s.Buffer)); count > 0 {
		s.Logger.Warn("stopping with readings that the broker has not acknowledged", "count", count)
	}
}
