// Package broker is Pipit's broker, for embedding: Listen binds what a Config
// names, and Run serves it. A message published over any of its protocols reaches
// subscribers on all of them.
package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/monitor"
	"github.com/pipit-iot/pipit/broker/internal/operator"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// drainTime is how long a stop waits for subscribers to take what is queued.
	drainTime = 3 * time.Second
	drainPoll = 5 * time.Millisecond
)

// Broker is a bound broker.
type Broker struct {
	config Config
	log    *slog.Logger
	router *route.Router
	route  func(context.Context) error // runs the router, or the cluster node that drives it
	site   operator.Site               // the keeper, as an operator sees it
	addrs  Addrs

	monitor *monitor.Monitor
	secrets secrets

	services []service
	cleanups []func() error

	stopped <-chan struct{} // by Close, or a tag client's ##kill
	stop    func()
	ending  sync.Once // by Run, or by a Close that comes first
	err     error
}

// service runs until its context ends.
type service struct {
	name  string
	serve func(context.Context) error
}

// Listen opens the data folder and binds every listener. Run or Close releases them.
func Listen(config Config) (*Broker, error) { return ListenContext(context.Background(), config) }

// ListenContext is Listen, and gives up waiting for NATS when ctx ends.
func ListenContext(ctx context.Context, config Config) (*Broker, error) {
	config.Listen = cmp.Or(config.Listen, DefaultListen)
	b := &Broker{config: config, monitor: monitor.New(config.Version)}
	stopping, stop := context.WithCancel(context.Background())
	b.stopped, b.stop = stopping.Done(), stop
	b.spoolOutputs()
	for _, step := range []func() error{
		config.Check,
		func() error { return b.openRouter(ctx) },
		b.loadSecrets,
		b.serveOperators,
		b.listenNative,
		b.listenStreams,
		b.reportUnderSys,
		b.listenMQTTSN,
		b.listenDTLS,
		b.listenHTTP,
	} {
		if err := step(); err != nil {
			return nil, errors.Join(err, b.cleanUp())
		}
	}
	return b, nil
}

func (b *Broker) openRouter(ctx context.Context) (err error) {
	config := route.Config{Limits: route.Limits(b.config.Limits), DropQoS0: b.config.DropQoS0, Logger: b.log, OnCommit: b.monitor.Synced}
	if b.config.Trace != nil {
		config.Trace = newTracer(b.config.Trace).trace
	}
	if b.config.NATS.URL != "" {
		return b.joinCluster(ctx, config)
	}
	var folder store.Store
	if b.config.Data != "" {
		if folder, err = store.Open(b.config.Data); err != nil {
			return err
		}
		if b.cleanups = append(b.cleanups, folder.Close); store.Older(folder) {
			b.log.Info("the data folder is upgraded with its next commit; earlier releases will then refuse it")
		}
	}
	keeper, err := local.New(time.Now(), config, folder)
	if err == nil {
		b.router, b.route, b.site = keeper.Router(), keeper.Run, keeper
	}
	return err
}

func (b *Broker) serveOperators() error {
	b.add("operators", operator.New(b.router, b.site, b.log).Run)
	return nil
}

func (b *Broker) cleanUp() (err error) {
	for _, cleanup := range slices.Backward(b.cleanups) {
		err = errors.Join(err, cleanup())
	}
	b.cleanups = nil
	return err
}

// Addrs returns the addresses that the broker is bound to.
func (b *Broker) Addrs() Addrs { return b.addrs }

// Run serves until ctx ends, Close is called or a listener fails. Then it stops taking
// messages, gives subscribers a moment to take theirs, tells its clients, and releases
// all that Listen opened. It returns nil after a clean stop. A broker runs only once:
// after Close, Run returns at once.
func (b *Broker) Run(ctx context.Context) error {
	b.ending.Do(func() { b.err = b.run(ctx) })
	return b.err
}

// Close stops Run and waits for it, or if that was not called releases what Listen
// opened. It returns what Run does, and may be called again.
func (b *Broker) Close() error {
	b.stop()
	b.ending.Do(func() { b.err = b.cleanUp() })
	return b.err
}

func (b *Broker) run(ctx context.Context) error {
	routing, stopRouting := context.WithCancel(context.WithoutCancel(ctx))
	serving, stopServing := context.WithCancel(routing)
	routed := make(chan error, 1)
	go func() { routed <- b.route(routing) }()

	var running sync.WaitGroup
	failures := make(chan error, len(b.services))
	for _, s := range b.services {
		running.Go(func() {
			if err := s.serve(serving); err != nil {
				failures <- fmt.Errorf("serving %s: %w", s.name, err)
			}
		})
	}
	var failure error
	select {
	case <-ctx.Done():
	case <-b.stopped:
	case failure = <-failures:
	}
	b.drain()
	b.router.Stop(time.Now())
	stopServing()
	running.Wait()
	stopRouting()
	return errors.Join(failure, <-routed, b.cleanUp())
}

func (b *Broker) drain() {
	b.monitor.Stopping()
	b.router.Quiesce()
	for deadline := time.Now().Add(drainTime); !b.router.Drained() && time.Now().Before(deadline); {
		time.Sleep(drainPoll)
	}
}
