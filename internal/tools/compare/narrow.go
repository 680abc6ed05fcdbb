package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

const (
	narrowRate = 10 * megabit
	// The usual queue holds one round trip.
	shallowQueue, usualQueue, deepQueue = 2 * time.Millisecond, 20 * time.Millisecond, 200 * time.Millisecond
	policerBucket                       = 15_000
)

func narrowLink(queue time.Duration) simnet.Faults {
	return simnet.Faults{Rate: narrowRate, Delay: 10 * time.Millisecond, QueueTime: queue}
}

// uplink puts the publisher beyond the link and the subscriber beside the broker, so that
// data crosses one way.
func (c crossing) uplink() bench.Dialer {
	return byRole(c.dial, nativeDialer(c.at.listen, client.AutoWindow))
}

// sender is a flood of ours, or a TCP flow.
type sender interface {
	start(context.Context)
	delivered() float64
	finish(*mirror) error
}

// contest sets auto against a neighbour: TCP with the named congestion control, or else auto again.
type contest struct {
	tcp   string
	queue time.Duration
}

func narrowRow(ctx context.Context, b *bed) []line {
	contests := []contest{{"bbr", usualQueue}, {"bbr", deepQueue}, {"cubic", usualQueue}, {"cubic", deepQueue}, {"", usualQueue}, {"", deepQueue}}
	return sideBySide(contests, func(c contest) line {
		neighbour, goal := "another auto", atLeast(1.0/3)
		if c.tcp != "" {
			neighbour, goal = strings.ToUpper(c.tcp), atLeast(0.25)
		}
		first, second, err := b.contend(ctx, c)
		l := line{
			title: fmt.Sprintf("beside %s, %s queue: the smaller share", neighbour, seconds(c.queue.Seconds())),
			unit:  percent, target: goal, pipit: &figure{min(first, second) / max(1, first+second), err},
		}
		if err == nil {
			l.note = fmt.Sprintf("auto got %s, and %s %s", bytesPerSecond(second), neighbour, bytesPerSecond(first))
		}
		return l
	})
}

// contend lets the neighbour have the link first, as a newcomer that takes a full queue for
// the path's delay is the hard case. It returns each one's bytes a second while both send.
func (b *bed) contend(ctx context.Context, with contest) (first, second float64, err error) {
	c, err := b.cross(ctx, library, narrowLink(with.queue))
	if err != nil {
		return 0, 0, err
	}
	defer c.stop()
	var neighbour sender
	if with.tcp != "" {
		neighbour, err = connectTCP(ctx, b.newSite(c.link), with.tcp)
	} else {
		neighbour, err = prepareFlood(ctx, c.uplink(), 0)
	}
	if err != nil {
		return 0, 0, err
	}
	neighbour.start(ctx)
	pause(ctx, b.narrowTime/10)
	ours, err := prepareFlood(ctx, c.uplink(), 0)
	if err != nil {
		return 0, 0, errors.Join(err, neighbour.finish(c.link))
	}
	headStart := neighbour.delivered()
	ours.start(ctx)
	period := pause(ctx, b.narrowTime).Seconds()
	first, second = (neighbour.delivered()-headStart)/period, ours.delivered()/period
	return first, second, errors.Join(ctx.Err(), neighbour.finish(c.link), ours.finish(c.link))
}

func resendsRow(ctx context.Context, b *bed) []line {
	policed := narrowLink(0)
	policed.Bucket = policerBucket
	return sideBySide([]simnet.Faults{narrowLink(shallowQueue), policed}, func(path simnet.Faults) line {
		resent, rate, err := b.resends(ctx, path)
		l := line{title: "auto, " + seconds(path.QueueTime.Seconds()) + " queue: resends", unit: percent, target: atMost(0.1), pipit: &figure{resent, err}}
		if path.Bucket > 0 {
			l.title = "auto, policer: resends"
		}
		if err == nil {
			l.note = "it used " + percent(rate/narrowRate) + " of the link"
		}
		return l
	})
}

// resends returns their share of the publisher's packets, and its bytes a second.
func (b *bed) resends(ctx context.Context, path simnet.Faults) (share, rate float64, err error) {
	c, err := b.cross(ctx, library, path)
	if err != nil {
		return 0, 0, err
	}
	defer c.stop()
	type reporter interface{ Status() client.Status }
	var publisher reporter
	f, err := prepareFlood(ctx, func(ctx context.Context, role bench.Role) (bench.Conn, error) {
		conn, err := c.uplink()(ctx, role)
		if err == nil && role == bench.Publisher {
			publisher = conn.(reporter)
		}
		return conn, err
	}, 0)
	if err != nil {
		return 0, 0, err
	}
	f.start(ctx)
	period := pause(ctx, b.narrowTime)
	packets, _ := c.link.upstream()
	// What the link dropped has to be sent again, whatever the client counts.
	share = float64(max(publisher.Status().Resends, packets.Overflowed)) / float64(packets.Sent)
	rate = f.delivered() / period.Seconds()
	return share, rate, f.finish(c.link)
}
