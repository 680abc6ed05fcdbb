package sensor

import (
	"context"
	"time"
)

// hookGrace is how long OnPublished may go on catching up once the run is cancelled.
const hookGrace = time.Second

// callHooks has a goroutine of its own, so that a slow hook makes no reading late.
func (s *sensor) callHooks(ctx context.Context) {
	if s.OnReady != nil {
		s.OnReady()
	}
	var cancelledAt time.Time
	for s.published.awaitReading(context.WithoutCancel(ctx)) {
		if ctx.Err() != nil && cancelledAt.IsZero() {
			cancelledAt = time.Now()
		}
		skipped := s.published.takeLoss().count
		if ctx.Err() != nil && time.Since(cancelledAt) > hookGrace {
			skipped += len(s.published.take(s.published.limit))
		} else {
			s.OnPublished(s.Topic, s.published.take(1)[0].text)
		}
		if skipped > 0 {
			s.Logger.Warn("OnPublished fell behind: calls were skipped", "count", skipped)
		}
	}
}

// notePublished waits for OnPublished only if the source can pause.
func (s *sensor) notePublished(ctx context.Context, r reading) {
	if s.Source.canPause {
		s.published.awaitRoom(ctx)
	}
	s.published.push(r)
}
