package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	"github.com/pipit-iot/pipit/internal/cli/bench"
)

// sessionsPerHolder keeps each process under the usual limit on open files.
const sessionsPerHolder = 10_000

func idleRow(ctx context.Context, b *bed) []line {
	memory, cpu, err := b.idlePipit(ctx)
	return []line{
		{
			title: fmt.Sprintf("%d idle sessions: memory each", b.idle), unit: byteSize, target: atMost(2000), lowerWins: true,
			pipit: &figure{memory, err}, nats: b.idlePeer(ctx, coreNATS), mosquitto: b.idlePeer(ctx, mosquitto),
		},
		{title: fmt.Sprintf("%d idle sessions: share of a core", b.idle), unit: percent, target: atMost(0.05), pipit: &figure{cpu, err}},
	}
}

// idlePipit returns the broker's bytes for each session, and its share of a core.
func (b *bed) idlePipit(ctx context.Context) (memory, cpu float64, err error) {
	r, err := b.start(ctx, library)
	if err != nil {
		return 0, 0, err
	}
	defer r.stop()
	empty, err := r.usage()
	if err != nil {
		return 0, 0, err
	}
	var holders running
	defer holders.stop()
	for left := b.idle; left > 0; left -= sessionsPerHolder {
		// A message every 1,000 seconds is none while we watch.
		err := holders.launch(ctx, b.path("pipit"), "bench", "--broker", r.at.reach, "--rate", "0.001",
			"--idle", strconv.Itoa(min(left, sessionsPerHolder)))
		if err != nil {
			return 0, 0, err
		}
	}
	before, err := r.usage()
	if err != nil {
		return 0, 0, err
	}
	pause(ctx, b.idleTime)
	after, err := r.usage()
	for _, holder := range holders.processes {
		err = cmp.Or(err, holder.steady())
	}
	return float64(after.resident-empty.resident) / float64(b.idle), (after.cpu - before.cpu) / b.idleTime.Seconds(), cmp.Or(ctx.Err(), err)
}

func (b *bed) idlePeer(ctx context.Context, s system) *figure {
	r, err := b.start(ctx, s)
	if err != nil {
		return &figure{err: err}
	}
	defer r.stop()
	empty, err := r.usage()
	if err != nil {
		return &figure{err: err}
	}
	load := newLoad()
	load.Idle = b.peerIdle
	trial, err := bench.Prepare(ctx, r.dial, load)
	if err != nil {
		return &figure{err: err}
	}
	full, err := r.usage()
	return &figure{float64(full.resident-empty.resident) / float64(b.peerIdle), cmp.Or(err, trial.Close())}
}
