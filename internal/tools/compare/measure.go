package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/internal/cli/bench"
)

const stallTimeout = 20 * time.Second

// sizes is how much of everything a run does.
type sizes struct {
	runTime               time.Duration // of one run at full speed
	runs                  int
	cleanSamples, samples int // latencies, on a clean link and on a bad one
	idle, peerIdle        int // sessions
	idleTime              time.Duration
	few                   int // sessions, topics or filters, to compare with ten times as many
	// How long each system sends at full speed on a link, and how long it sends readings on the long one.
	longTime, slowTime, narrowTime, readingTime time.Duration
}

var (
	fullSizes = sizes{
		runTime: time.Second, runs: 3, cleanSamples: 3000, samples: 1500,
		idle: 50_000, peerIdle: 5000, idleTime: 10 * time.Second, few: 1000,
		longTime: 6 * time.Second, slowTime: 40 * time.Second, narrowTime: 30 * time.Second, readingTime: 30 * time.Second,
	}
	quickSizes = sizes{
		runTime: 100 * time.Millisecond, runs: 1, cleanSamples: 200, samples: 100,
		idle: 500, peerIdle: 100, idleTime: time.Second, few: 20,
		longTime: time.Second, slowTime: 4 * time.Second, narrowTime: 4 * time.Second, readingTime: 2 * time.Second,
	}
)

// bed is what all rows share: the programs, the sizes, and the rates measured so far.
type bed struct {
	sizes
	quick          bool
	folder         string
	sites, mirrors atomic.Int32         // how many have been made
	rates          map[experiment]speed // of rows that run alone
}

type experiment struct {
	system system
	load   bench.Load
}

// speed is the outcome of a run at full speed.
type speed struct {
	rate float64 // deliveries a second
	// CPU seconds for each delivery.
	brokerCost, generatorCost float64
	elapsed                   time.Duration
	err                       error
}

func newBed(folder string, quick bool) *bed {
	b := &bed{sizes: fullSizes, quick: quick, folder: folder, rates: map[experiment]speed{}}
	if quick {
		b.sizes = quickSizes
	}
	return b
}

func (b *bed) path(name string) string { return filepath.Join(b.folder, name) }

func newLoad() bench.Load {
	load := bench.DefaultLoad()
	load.Timeout = stallTimeout
	return load
}

// speed is the median of several runs, each sized to last about runTime.
func (b *bed) speed(ctx context.Context, s system, load bench.Load) speed {
	key := experiment{s, load}
	if _, known := b.rates[key]; !known {
		b.rates[key] = b.measureSpeed(ctx, s, load)
	}
	return b.rates[key]
}

func (b *bed) measureSpeed(ctx context.Context, s system, load bench.Load) speed {
	r, err := b.start(ctx, s)
	if err != nil {
		return speed{err: err}
	}
	defer r.stop()
	if load.Idle > 0 { // connected once, for all the runs
		crowd := newLoad()
		crowd.Idle, load.Idle = load.Idle, 0
		trial, err := bench.Prepare(ctx, r.dial, crowd)
		if err != nil {
			return speed{err: err}
		}
		defer trial.Close()
	}
	var runs []speed
	for load.Messages = max(1, 1000/(load.Publishers*load.Subscribers)); len(runs) < b.runs; {
		run := runOnce(ctx, r, load)
		if run.err != nil {
			return run
		}
		// Shorter runs only warm up, and show how many messages to send.
		if run.elapsed >= b.runTime*6/10 {
			runs = append(runs, run)
		}
		growth := min(20, b.runTime.Seconds()/run.elapsed.Seconds())
		load.Messages = int(float64(load.Messages)*growth) + 1
	}
	slices.SortFunc(runs, func(x, y speed) int { return cmp.Compare(x.rate, y.rate) })
	return runs[len(runs)/2]
}

func runOnce(ctx context.Context, r *running, load bench.Load) speed {
	trial, err := bench.Prepare(ctx, r.dial, load)
	if err != nil {
		return speed{err: err}
	}
	var unread error
	cpu := func() (broker, generator float64) {
		theirs, err1 := r.usage()
		ours, err2 := usageOf(os.Getpid())
		unread = cmp.Or(unread, err1, err2)
		return theirs.cpu, ours.cpu
	}
	brokerBefore, generatorBefore := cpu()
	result, err := trial.Run(ctx)
	broker, generator := cpu()
	return speed{
		rate: result.Rate(), elapsed: result.Elapsed,
		brokerCost:    (broker - brokerBefore) / float64(result.Delivered),
		generatorCost: (generator - generatorBefore) / float64(result.Delivered),
		err:           errors.Join(err, trial.Close(), unread),
	}
}

// delay is the outcome of a paced run.
type delay struct {
	bench.Result
	err error
}

func (d delay) figure(pick func(delay) time.Duration) *figure {
	return &figure{pick(d).Seconds(), d.err}
}

// delays runs a light load on several systems at the same time. The loss starts
// only once all are connected, or a lost SYN would slow TCP's timer for the whole run.
func (b *bed) delays(ctx context.Context, load bench.Load, lossPercent int, systems ...system) []delay {
	outcomes := make([]delay, len(systems))
	trials := map[int]*bench.Trial{}
	for i, s := range systems {
		r, err := b.start(ctx, s)
		if err != nil {
			outcomes[i].err = err
			continue
		}
		defer r.stop()
		if trial, err := bench.Prepare(ctx, r.dial, load); err != nil {
			outcomes[i].err = err
		} else {
			trials[i] = trial
		}
	}
	err := withLoss(ctx, lossPercent, func() {
		var runs sync.WaitGroup
		for i, trial := range trials {
			runs.Go(func() { outcomes[i].Result, outcomes[i].err = trial.Run(ctx) })
		}
		runs.Wait()
	})
	for i, trial := range trials {
		outcomes[i].err = errors.Join(err, outcomes[i].err, trial.Close())
	}
	return outcomes
}
