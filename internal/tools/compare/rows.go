package main

import (
	"context"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/bench"
)

const lossPercent = 10

var (
	library     = system{start: pipitLibrary, window: client.AutoWindow}
	stopAndWait = system{start: pipitLibrary, window: 1}
	pubToSub    = system{start: pipitCommands, window: client.AutoWindow}
	mqttFront   = system{start: pipitMQTT, mqtt: mqtt311}
	coreNATS    = system{start: natsServer}
	mosquitto   = system{start: mosquittoServer}
)

func (b *bed) rate(ctx context.Context, s system, load bench.Load) *figure {
	run := b.speed(ctx, s, load)
	return &figure{run.rate, run.err}
}

// rateAgainstPeers compares Pipit's rate with NATS's, and shows Mosquitto's.
func (b *bed) rateAgainstPeers(ctx context.Context, title string, s system, load bench.Load, goal target) line {
	l := line{
		title: title, unit: perSecond, target: goal,
		pipit:     b.rate(ctx, s, load),
		nats:      b.rate(ctx, coreNATS, load),
		mosquitto: b.rate(ctx, mosquitto, load),
	}
	return l.against("NATS", l.nats)
}

func windowRow(ctx context.Context, b *bed) []line {
	return []line{
		b.rateAgainstPeers(ctx, "1 to 1, auto", library, newLoad(), atLeast(3)),
		b.rateAgainstPeers(ctx, "1 to 1, auto, pub --lines to sub", pubToSub, newLoad(), atLeast(2)),
	}
}

func largeRow(ctx context.Context, b *bed) []line {
	load := newLoad()
	load.Size = 64_000
	return []line{b.rateAgainstPeers(ctx, "1 to 1, auto, 64 kB messages", library, load, atLeast(1))}
}

func waitRow(ctx context.Context, b *bed) []line {
	commands := system{start: pipitCommands, window: 1}
	return []line{b.rateAgainstPeers(ctx, "1 to 1, stop-and-wait, pub --lines to sub", commands, newLoad(), atLeast(0.3))}
}

func fanOutRow(ctx context.Context, b *bed) []line {
	load := newLoad()
	load.Subscribers = 100
	return []line{b.rateAgainstPeers(ctx, "1 to 100, auto", library, load, atLeast(1.5))}
}

func mqttRow(ctx context.Context, b *bed) []line {
	l := line{
		title: "1 to 1, MQTT at QoS 1", unit: perSecond, target: atLeast(3),
		pipit: b.rate(ctx, mqttFront, newLoad()), mosquitto: b.rate(ctx, mosquitto, newLoad()),
	}
	if peer := b.speed(ctx, mosquitto, newLoad()); peer.err == nil {
		l.note = fmt.Sprintf("Mosquitto's one thread was busy for %s of the run, and the load generator used %s of a core",
			percent(peer.brokerCost*peer.rate), percent(peer.generatorCost*peer.rate))
	}
	return []line{l.against("Mosquitto", l.mosquitto)}
}

func mqtt5Row(ctx context.Context, b *bed) []line {
	return b.rateAgainst311(ctx, "1 to 1, MQTT 5 at QoS 1", mqtt5, atLeast(0.8))
}

func webSocketRow(ctx context.Context, b *bed) []line {
	return b.rateAgainst311(ctx, "1 to 1, MQTT over WebSocket at QoS 1", mqttOnWebSocket, atLeast(0.5))
}

func (b *bed) rateAgainst311(ctx context.Context, title string, client mqttClient, goal target) []line {
	l := line{title: title, unit: perSecond, target: goal, pipit: b.rate(ctx, system{start: pipitMQTT, mqtt: client}, newLoad())}
	return []line{l.against("3.1.1 on TCP", b.rate(ctx, mqttFront, newLoad()))}
}

func pacedLoad(rate float64, messages int) bench.Load {
	load := newLoad()
	load.Rate, load.Messages = rate, messages
	return load
}

// delayAgainstPeers takes the outcomes of Pipit, NATS and Mosquitto, in that order.
func delayAgainstPeers(title string, goal target, outcomes []delay, pick func(delay) time.Duration) line {
	of := func(i int) *figure { return outcomes[i].figure(pick) }
	l := line{title: title, unit: seconds, target: goal, lowerWins: true, pipit: of(0), nats: of(1), mosquitto: of(2)}
	if l.mosquitto.value < l.nats.value {
		return l.against("Mosquitto", l.mosquitto)
	}
	return l.against("NATS", l.nats)
}

func p50(d delay) time.Duration { return d.P50 }
func p99(d delay) time.Duration { return d.P99 }

func lossRow(ctx context.Context, b *bed) []line {
	outcomes := b.delays(ctx, pacedLoad(100, b.samples), lossPercent, stopAndWait, coreNATS, mosquitto)
	return []line{delayAgainstPeers("p99 at 10% loss, stop-and-wait", atMost(0.1), outcomes, p99)}
}

func latencyRow(ctx context.Context, b *bed) []line {
	var outcomes []delay
	for _, s := range []system{stopAndWait, coreNATS, mosquitto} { // in turn: microseconds count here
		outcomes = append(outcomes, b.delays(ctx, pacedLoad(1000, b.cleanSamples), 0, s)...)
	}
	return []line{delayAgainstPeers("p50 on a clean link, stop-and-wait", atMost(1), outcomes, p50)}
}

func scaleRow(ctx context.Context, b *bed) (lines []line) {
	for _, dimension := range []struct {
		name string
		set  func(*bench.Load, int)
	}{
		{"sessions", func(l *bench.Load, n int) { l.Idle = n }},
		{"topics", func(l *bench.Load, n int) { l.Topics = n }},
		// A cache of matches would hide the filters from a load on one topic.
		{"filters", func(l *bench.Load, n int) { l.Filters, l.Topics = n, b.few }},
	} {
		cost := func(n int) *figure {
			load := newLoad()
			dimension.set(&load, n)
			run := b.speed(ctx, library, load)
			return &figure{run.brokerCost, run.err}
		}
		l := line{title: fmt.Sprintf("broker CPU a message, %d %s", 10*b.few, dimension.name), unit: seconds, target: atMost(1.5)}
		few := cost(b.few)
		l.pipit = cost(10 * b.few)
		lines = append(lines, l.against(fmt.Sprintf("with %d", b.few), few))
	}
	return lines
}

func durableRow(ctx context.Context, b *bed) (lines []line) {
	for _, publishers := range []int{1, 100} {
		load := newLoad()
		load.Publishers, load.Confirm = publishers, true
		l := line{
			title: fmt.Sprintf("synced to disk, %d to 1", publishers), unit: perSecond, target: atLeast(1),
			pipit: b.rate(ctx, system{start: pipitLibrary, window: client.AutoWindow, durable: true}, load),
			nats:  b.rate(ctx, system{start: jetStream, durable: true}, load),
		}
		lines = append(lines, l.against("JetStream", l.nats))
	}
	return lines
}

func dtlsRow(ctx context.Context, b *bed) []line {
	against := func(title string, inTheClear system) line {
		secured := inTheClear
		secured.dtls = true
		l := line{title: title, unit: perSecond, target: atLeast(0.6), pipit: b.rate(ctx, secured, newLoad())}
		return l.against("in the clear", b.rate(ctx, inTheClear, newLoad()))
	}
	return []line{against("1 to 1 over DTLS, auto", library), against("1 to 1 over DTLS, auto, pub --lines to sub", pubToSub)}
}

func clusterRow(ctx context.Context, b *bed) []line {
	l := line{
		title: "1 to 1 across two brokers on NATS, auto", unit: perSecond, target: atLeast(0.7),
		pipit: b.rate(ctx, system{start: pipitPair, window: client.AutoWindow}, newLoad()),
		nats:  b.rate(ctx, system{start: jetStream}, newLoad()),
	}
	return []line{l.against("JetStream", l.nats)}
}
