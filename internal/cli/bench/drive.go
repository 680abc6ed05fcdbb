package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// At full speed only one message in so many is timed, because reading the clock
// costs about as much as a fast broker spends on a message.
const stampEvery = 64

var errUndelivered = errors.New("the broker took messages and did not deliver them")

// drive runs send for each publisher, and waits until all is acknowledged and
// every subscriber has caught up, or progress stops.
func (t *Trial) drive(ctx context.Context, send func(ctx context.Context, publisher int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var sending atomic.Int64
	sending.Store(int64(len(t.publishers)))
	for i, conn := range t.publishers {
		group.Go(func() error {
			if err := send(ctx, i); err != nil {
				return err
			}
			if err := conn.Flush(ctx); err != nil {
				return err
			}
			if sending.Add(-1) == 0 {
				for _, tally := range t.tallies {
					tally.expect(t.warmUps() + t.published.Load())
				}
			}
			t.done <- struct{}{}
			return nil
		})
	}
	group.Go(func() error {
		switch {
		case t.await(ctx):
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case sending.Load() > 0:
			return fmt.Errorf("the broker took no message for %v: is it still running?", t.load.Timeout)
		}
		return errUndelivered
	})
	return group.Wait()
}

// await reports whether every publisher and subscriber got done.
func (t *Trial) await(ctx context.Context) bool {
	timeout := t.load.Timeout + t.load.interval()
	ticker := time.NewTicker(max(timeout/8, time.Millisecond))
	defer ticker.Stop()
	seen, seenAt := t.progress(), time.Now()
	for busy := len(t.publishers) + len(t.tallies); busy > 0; {
		select {
		case <-ctx.Done():
			return false
		case <-t.done:
			busy--
		case <-ticker.C:
			if progress := t.progress(); progress != seen {
				seen, seenAt = progress, time.Now()
			} else if time.Since(seenAt) >= timeout {
				return false
			}
		}
	}
	return true
}

func (t *Trial) progress() (deliveries int64) {
	for _, tally := range t.tallies {
		deliveries += tally.progress()
	}
	return deliveries
}

func (t *Trial) warmUp(ctx context.Context, publisher int) error {
	payload := bytes.Clone(t.blank)
	for i, topic := range t.topics {
		header{publisher: uint16(publisher), sequence: uint32(i)}.put(payload)
		if err := t.publishers[publisher].Publish(ctx, topic, payload); err != nil {
			return err
		}
	}
	return nil
}

func (t *Trial) publish(ctx context.Context, publisher int) (err error) {
	conn, payload := t.publishers[publisher], bytes.Clone(t.blank)
	pace := pacer{clock: t.clock, interval: t.load.interval(), due: t.clock()}
	sent := 0
	defer func() { t.published.Add(int64(sent)) }()
	for last := false; !last; sent++ {
		last = sent == t.load.Messages-1 || t.stopped.Load()
		h := header{publisher: uint16(publisher), sequence: t.first + uint32(sent)}
		switch {
		case pace.interval > 0:
			h.stamp, err = pace.wait(ctx)
		case t.load.Confirm || sent%stampEvery == 0 || last:
			h.stamp, err = max(1, t.clock()), ctx.Err()
		}
		if err != nil {
			return err
		}
		h.put(payload)
		if err = conn.Publish(ctx, t.topics[sent%len(t.topics)], payload); err == nil && t.load.Confirm {
			err = conn.Flush(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// pacer keeps a publisher to a schedule.
type pacer struct {
	clock               func() time.Duration
	interval, due, woke time.Duration
}

// wait returns the time that the next message's latency counts from. Time spent
// held up by the broker counts against it; a late timer does not.
func (p *pacer) wait(ctx context.Context) (time.Duration, error) {
	p.due += p.interval
	if early := p.due - p.clock(); early > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(early):
		}
		p.woke = p.clock()
	}
	return max(p.due, p.woke), ctx.Err()
}
