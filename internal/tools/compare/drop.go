package main

import (
	"context"
	"time"
)

const (
	// The queue is in packets, so that it holds as many after the drop: a round trip's worth before it.
	dropQueue  = 24
	sampleTime = 20 * time.Millisecond

	// A sender follows a link while, over each followSpan, it offers at most mostOffered
	// times the link's rate and delivers at least leastDelivered times it.
	followSpan                  = time.Second
	mostOffered, leastDelivered = 1.25, 0.5
)

// sample is the bytes so far, at a time after the drop.
type sample struct {
	at                 time.Duration
	offered, delivered float64
}

func dropRow(ctx context.Context, b *bed) []line {
	before, samples, err := b.watchDrop(ctx)
	l := line{title: "auto, the rate drops to a tenth: followed after", unit: seconds, target: atMost(1), pipit: &figure{err: err}}
	if err == nil {
		after, followed := followedAfter(samples, narrowRate/10)
		l.pipit.value = max(after, sampleTime).Seconds()
		if l.note = "before the drop it used " + percent(before/narrowRate) + " of the link"; !followed {
			l.note += ", and it was still not following when the run ended"
		}
	}
	return []line{l}
}

// watchDrop also returns the bytes a second before the drop.
func (b *bed) watchDrop(ctx context.Context) (before float64, samples []sample, err error) {
	path := narrowLink(0)
	path.Queue = dropQueue
	c, err := b.cross(ctx, library, path)
	if err != nil {
		return 0, nil, err
	}
	defer c.stop()
	f, err := prepareFlood(ctx, c.uplink(), 0)
	if err != nil {
		return 0, nil, err
	}
	f.start(ctx)
	period := pause(ctx, b.narrowTime/5)
	before = f.delivered() / period.Seconds()
	path.Rate /= 10
	c.link.set(path)
	for dropped := time.Now(); ctx.Err() == nil && time.Since(dropped) < b.narrowTime/5+2*followSpan; pause(ctx, sampleTime) {
		_, offered := c.link.upstream()
		samples = append(samples, sample{time.Since(dropped), float64(offered), f.delivered()})
	}
	return before, samples, f.finish(c.link)
}

// followedAfter is the time from which the sender follows the rate to the end of the samples.
// If it never does, that is the end.
func followedAfter(samples []sample, rate float64) (after time.Duration, followed bool) {
	end := 0
	for _, from := range samples {
		for end < len(samples) && samples[end].at < from.at+followSpan {
			end++
		}
		if end == len(samples) {
			break
		}
		to := samples[end]
		capacity := rate * (to.at - from.at).Seconds()
		follows := to.offered-from.offered <= mostOffered*capacity && to.delivered-from.delivered >= leastDelivered*capacity
		switch {
		case !follows:
			after, followed = samples[len(samples)-1].at, false
		case !followed:
			after, followed = from.at, true
		}
	}
	return after, followed
}
