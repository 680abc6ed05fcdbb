package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// Mosquitto sets TCP_NODELAY only on sockets that it accepts, so its bridge is quickest
// when the subscriber's broker connects and fetches.
const mosquittoBridgeSettings = `connection fetch
address %s
topic %s in 1
cleansession false
`

var (
	bridges       = []system{{start: pipitBridge}, {start: mosquittoBridge}}
	bridgedPrefix = bench.DefaultLoad().Prefix
)

func (s system) bridged() bool { return s.start == pipitBridge || s.start == mosquittoBridge }

// startPipitBridge has MQTT publishers on a Mosquitto, and MQTT subscribers on a Pipit beyond the link.
func (b *bed) startPipitBridge(ctx context.Context, r *running, far site) error {
	local, front := b.newSite(nil), b.newSite(nil)
	if err := startMosquitto(ctx, r, local, ""); err != nil {
		return err
	}
	if err := b.startPipit(ctx, r, far, "--mqtt", front.listen); err != nil {
		return err
	}
	r.dial = byRole(mqtt311.dialer(local.listen), mqtt311.dialer(front.listen))
	return r.launch(ctx, b.path("pipit"), "bridge", "--local", "mqtt://"+local.listen, "--remote", "pipit://"+far.reach,
		"--name", "compare", "--out", bridgedPrefix+"/#")
}

func (b *bed) startMosquittoBridge(ctx context.Context, r *running, source site) error {
	sink := b.newSite(nil)
	if err := startMosquitto(ctx, r, source, ""); err != nil {
		return err
	}
	if err := startMosquitto(ctx, r, sink, fmt.Sprintf(mosquittoBridgeSettings, source.reach, bridgedPrefix+"/#")); err != nil {
		return err
	}
	r.dial = byRole(mqtt311.dialer(source.listen), mqtt311.dialer(sink.listen))
	return awaitBridge(ctx, r.dial)
}

// awaitBridge publishes until a message crosses, as Mosquitto does not say when its bridge has subscribed.
func awaitBridge(ctx context.Context, dial bench.Dialer) (err error) {
	const interval = 100 * time.Millisecond
	topic, crossed := bridgedPrefix+"/probe", make(chan struct{}, 1)
	subscriber, err := dial(ctx, bench.Subscriber)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, subscriber.Close()) }()
	publisher, err := dial(ctx, bench.Publisher)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, publisher.Close()) }()
	err = subscriber.Subscribe(ctx, []string{topic}, func([]byte) { nudge(crossed) })
	for ; err == nil && len(crossed) == 0; pause(ctx, interval) {
		if ctx.Err() != nil {
			return fmt.Errorf("nothing crossed the bridge: %w", ctx.Err())
		}
		err = publisher.Publish(ctx, topic, nil)
	}
	return err
}

func bridgeRateLine(title string, rates []*figure) line {
	l := line{title: "bridge, " + title + ": rate", unit: bytesPerSecond, pipit: rates[0], mosquitto: rates[1]}
	return l.against("Mosquitto", l.mosquitto)
}

func (b *bed) bridgeDelayLine(ctx context.Context, title string, path simnet.Faults, load bench.Load) line {
	outcomes := b.delaysAcross(ctx, path, load, bridges...)
	l := line{title: "bridge, " + title + ": p99", unit: seconds, lowerWins: true, pipit: outcomes[0].figure(p99), mosquitto: outcomes[1].figure(p99)}
	return l.against("Mosquitto", l.mosquitto)
}

func bridgeLongRateRow(ctx context.Context, b *bed) (lines []line) {
	for _, path := range []simnet.Faults{longLink(0.01), longLink(0.1)} {
		var rates []*figure
		for _, s := range bridges {
			rates = append(rates, b.goodput(ctx, s, path, b.longTime))
		}
		lines = append(lines, bridgeRateLine(longTitle(path), rates))
	}
	return lines
}

func bridgeLongDelayRow(ctx context.Context, b *bed) []line {
	return sideBySide([]simnet.Faults{longLink(0.02), longLink(0.1)}, func(path simnet.Faults) line {
		return b.bridgeDelayLine(ctx, longTitle(path), path, b.longReadings())
	})
}

func bridgeSlowRateRow(ctx context.Context, b *bed) []line {
	return []line{bridgeRateLine("slow link", sideBySide(bridges, func(s system) *figure { return b.goodput(ctx, s, slowLink, b.slowTime) }))}
}

func bridgeSlowDelayRow(ctx context.Context, b *bed) []line {
	return []line{b.bridgeDelayLine(ctx, "slow link", slowLink, b.slowReadings())}
}
