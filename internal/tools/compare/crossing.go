package main

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

const floodSize = 1000 // of each payload

// crossing is a system whose clients are beyond a mirror of their own.
type crossing struct {
	*running
	link *mirror
}

// cross leaves out the path's loss, which is to start only once all are connected:
// a lost SYN would slow TCP's timer for the whole run.
func (b *bed) cross(ctx context.Context, s system, path simnet.Faults) (c crossing, err error) {
	path.Loss = 0
	if c.link, err = b.startMirror(ctx, path); err != nil {
		return c, err
	}
	s.via = c.link
	if c.running, err = b.start(ctx, s); err != nil {
		c.link.stop()
	}
	return c, err
}

func (c crossing) stop() {
	c.running.stop()
	c.link.stop()
}

// flood is a publisher that always has more to send. It runs for a time and not for
// a number of messages, so a slow system takes no longer than a fast one.
type flood struct {
	trial *bench.Trial
	ended chan error
}

// prepareFlood connects a flood of at most so many messages a second, or 0 for no limit.
func prepareFlood(ctx context.Context, dial bench.Dialer, rate float64) (*flood, error) {
	load := pacedLoad(rate, 1_000_000_000)
	load.Size, load.Timeout = floodSize, time.Minute // a stall on a bad link is a result, not a failure
	trial, err := bench.Prepare(ctx, dial, load)
	return &flood{trial, make(chan error, 1)}, err
}

func (f *flood) start(ctx context.Context) {
	go func() {
		_, err := f.trial.Run(ctx)
		f.ended <- errors.Join(err, f.trial.Close())
	}()
}

// delivered counts payload bytes.
func (f *flood) delivered() float64 { return float64(f.trial.Delivered() * floodSize) }

// finish heals the link, and fails unless all that was published then arrives once and in order.
func (f *flood) finish(link *mirror) error {
	f.trial.Stop()
	link.heal()
	return <-f.ended
}

// goodput is the payload bytes a second that reach the subscriber, from the first publish on.
func (b *bed) goodput(ctx context.Context, s system, path simnet.Faults, period time.Duration) *figure {
	c, err := b.cross(ctx, s, path)
	if err != nil {
		return &figure{err: err}
	}
	defer c.stop()
	var offered float64
	if s.bridged() { // the local broker would take all that it is given, and keep it in memory
		offered = float64(path.Rate) / floodSize
	}
	f, err := prepareFlood(ctx, c.dial, offered)
	if err != nil {
		return &figure{err: err}
	}
	c.link.set(path)
	f.start(ctx)
	period = pause(ctx, period)
	rate := f.delivered() / period.Seconds()
	return &figure{rate, f.finish(c.link)}
}

// delaysAcross runs a light load on several systems at the same time, each on its own copy of the path.
func (b *bed) delaysAcross(ctx context.Context, path simnet.Faults, load bench.Load, systems ...system) []delay {
	return sideBySide(systems, func(s system) delay {
		c, err := b.cross(ctx, s, path)
		if err != nil {
			return delay{err: err}
		}
		defer c.stop()
		trial, err := bench.Prepare(ctx, c.dial, load)
		if err != nil {
			return delay{err: err}
		}
		c.link.set(path)
		result, err := trial.Run(ctx)
		c.link.heal()
		return delay{result, errors.Join(err, trial.Close())}
	})
}

// pathDelay times bare datagrams over the path and back, with no loss. A busy machine shows in its p99.
func (b *bed) pathDelay(ctx context.Context, path simnet.Faults, period time.Duration) delay {
	path.Loss = 0
	link, err := b.startMirror(ctx, path)
	if err != nil {
		return delay{err: err}
	}
	defer link.stop()
	at := b.newSite(link)
	server, err := net.ListenPacket("udp", at.listen)
	if err != nil {
		return delay{err: err}
	}
	defer server.Close()
	client, err := net.Dial("udp", at.reach)
	if err != nil {
		return delay{err: err}
	}
	defer client.Close()
	end := time.Now().Add(period)
	err = cmp.Or(server.SetDeadline(end.Add(stallTimeout)), client.SetDeadline(end.Add(stallTimeout)))
	var times []time.Duration
	for probe := make([]byte, newLoad().Size); len(times) == 0 || err == nil && time.Now().Before(end); {
		began := time.Now()
		err = cmp.Or(err, echo(client, server, probe), ctx.Err())
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	return delay{bench.Result{P50: times[len(times)/2], P99: times[len(times)*99/100]}, err}
}

func echo(client net.Conn, server net.PacketConn, probe []byte) error {
	if _, err := client.Write(probe); err != nil {
		return err
	}
	_, from, err := server.ReadFrom(probe)
	if err != nil {
		return err
	}
	if _, err := server.WriteTo(probe, from); err != nil {
		return err
	}
	_, err = client.Read(probe)
	return err
}
