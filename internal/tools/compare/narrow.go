package main

import (
	"context"
	"errors"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// narrowLink holds about 40 packets, queue included, and the two windows come to 128.
var narrowLink = simnet.Faults{Rate: 1_000_000, Delay: 5 * time.Millisecond, Queue: 32}

func narrowRow(ctx context.Context, b *bed) []line {
	share, resends, err := b.contend(ctx)
	return []line{
		{title: "two senders on a narrow link: the smaller share", unit: percent, target: atLeast(1.0 / 3), pipit: &figure{share, err}},
		{title: "two senders on a narrow link: resends", unit: percent, target: atMost(0.1), pipit: &figure{resends, err}},
	}
}

// contend puts two publishers behind one narrow link, and the subscriber beside the broker.
func (b *bed) contend(ctx context.Context) (share, resends float64, err error) {
	r, err := b.start(ctx, library)
	if err != nil {
		return 0, 0, err
	}
	defer r.stop()
	relay, err := simnet.Listen(simnet.Config{To: r.address, Faults: narrowLink})
	if err != nil {
		return 0, 0, err
	}
	defer relay.Close()
	senders := bench.Native{Config: client.Config{Broker: relay.Addr(), Window: window}}
	load := newLoad()
	load.Publishers, load.Messages = 2, b.narrowMessages
	trial, err := bench.Prepare(ctx, func(ctx context.Context, role bench.Role) (bench.Conn, error) {
		if role == bench.Publisher {
			return senders.Dial(ctx, role)
		}
		return r.dial(ctx, role)
	}, load)
	if err != nil {
		return 0, 0, err
	}
	result, err := trial.Run(ctx)
	err = errors.Join(err, trial.Close())
	return result.LeastShare, float64(senders.Resends()) / float64(relay.Stats(simnet.Up).Sent), err
}
