package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

const (
	megabit  = 1_000_000 / 8 // bytes
	meanFade = 10 * time.Millisecond
)

var slowLink = simnet.Faults{Rate: megabit / 4, Delay: 150 * time.Millisecond, QueueTime: 300 * time.Millisecond, Loss: 0.05}

func longLink(loss float64) simnet.Faults {
	return simnet.Faults{Rate: 100 * megabit, Delay: 10 * time.Millisecond, QueueTime: 20 * time.Millisecond, Loss: loss}
}

func longTitle(path simnet.Faults) string {
	switch {
	case path.Loss == 0:
		return "long link, no loss"
	case path.Burst > 0:
		return "long link, " + percent(path.Loss) + " in bursts"
	}
	return "long link, " + percent(path.Loss) + " loss"
}

// besideDefault adds a line for stop-and-wait, with no target, to one for auto.
func besideDefault(auto line, stopAndWait *figure) []line {
	other := auto
	other.pipit, other.target, other.note = stopAndWait, target{}, ""
	auto.title += ", auto"
	other.title += ", stop-and-wait"
	return []line{auto, other}
}

// goodputLines takes the figures of auto, NATS, Mosquitto and stop-and-wait, in that order.
func goodputLines(title string, path simnet.Faults, rates []*figure, againstNATS, share target) []line {
	l := line{title: title + ": rate", unit: bytesPerSecond, target: againstNATS, pipit: rates[0], nats: rates[1], mosquitto: rates[2]}
	return slices.Insert(besideDefault(l.against("NATS", l.nats), rates[3]), 1, line{
		title: title + ": share of the link, auto", unit: percent, target: share,
		pipit: &figure{l.pipit.value / float64(path.Rate), l.pipit.err},
	})
}

func longRow(ctx context.Context, b *bed) (lines []line) {
	paths := []simnet.Faults{longLink(0), longLink(0.01), longLink(0.1)}
	goals := [][2]float64{{0.95, 0.8}, {0.95, 0.8}, {1, 0.7}} // times NATS, and of the link
	defaults := sideBySide(paths, func(path simnet.Faults) *figure { return b.goodput(ctx, stopAndWait, path, b.longTime) })
	for i, path := range paths {
		var rates []*figure
		for _, s := range []system{library, coreNATS, mosquitto} { // in turn: each takes much of a core
			rates = append(rates, b.goodput(ctx, s, path, b.longTime))
		}
		lines = append(lines, goodputLines(longTitle(path), path, append(rates, defaults[i]), atLeast(goals[i][0]), atLeast(goals[i][1]))...)
	}
	return lines
}

func (b *bed) longReadings() bench.Load { return pacedLoad(100, 100*int(b.readingTime/time.Second)) }
func (b *bed) slowReadings() bench.Load { return pacedLoad(20, 20*int(b.slowTime/time.Second)) }

func roundTripRow(ctx context.Context, b *bed) []line {
	type trial struct {
		path simnet.Faults
		goal target
	}
	fading := longLink(0.1)
	fading.Burst = meanFade
	pathDelay := sync.OnceValue(func() delay { return b.pathDelay(ctx, longLink(0), b.readingTime) })
	go pathDelay() // at the same time as the systems
	lines := slices.Concat(sideBySide([]trial{{longLink(0.02), atMost(1.5)}, {longLink(0.1), atMost(2)}, {fading, target{}}}, func(t trial) []line {
		outcomes := b.delaysAcross(ctx, t.path, b.longReadings(), library, coreNATS, mosquitto, stopAndWait)
		l := delayAgainstPeers(longTitle(t.path)+": p99", t.goal, outcomes, p99)
		return besideDefault(l.against("the path", pathDelay().figure(p50)), outcomes[3].figure(p99))
	})...)
	if own := pathDelay(); own.err == nil {
		lines[0].note = fmt.Sprintf("the path's own delay is %s, and %s at p99", seconds(own.P50.Seconds()), seconds(own.P99.Seconds()))
	}
	return lines
}

func slowRateRow(ctx context.Context, b *bed) []line {
	rates := sideBySide([]system{library, coreNATS, mosquitto, stopAndWait}, func(s system) *figure {
		return b.goodput(ctx, s, slowLink, b.slowTime)
	})
	return goodputLines("slow link", slowLink, rates, target{}, target{})
}

func slowDelayRow(ctx context.Context, b *bed) []line {
	outcomes := b.delaysAcross(ctx, slowLink, b.slowReadings(), library, coreNATS, mosquitto, stopAndWait)
	return besideDefault(delayAgainstPeers("slow link: p99", target{}, outcomes, p99), outcomes[3].figure(p99))
}
