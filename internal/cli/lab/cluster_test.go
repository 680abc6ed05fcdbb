//go:build compose

package lab_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/client"
)

// load counts from a persistent publisher to a persistent subscriber, which start
// on different brokers.
type load struct {
	acknowledged, received atomic.Int64
	progress               chan struct{}
	failure                chan error
}

const loadBatch = 100

func (l *load) publish(ctx context.Context, c *client.Client) (err error) {
	for n := int64(0); err == nil; n += loadBatch {
		for i := range int64(loadBatch) {
			err = errors.Join(err, c.Enqueue(ctx, "load", strconv.AppendInt(nil, n+i, 10)))
		}
		if err = errors.Join(err, c.Flush(ctx)); err == nil {
			l.acknowledged.Add(loadBatch)
		}
	}
	return err
}

func (l *load) check(m client.Message) error {
	if want := strconv.FormatInt(l.received.Load(), 10); string(m.Payload) != want {
		return fmt.Errorf("got message %s, want %s", m.Payload, want)
	}
	l.received.Add(1)
	select {
	case l.progress <- struct{}{}:
	default:
	}
	return nil
}

// flows waits for all that was acknowledged so far, and for plenty that was not sent yet.
func (l *load) flows(t *testing.T) {
	t.Helper()
	timeout := time.After(patience)
	for goal := l.acknowledged.Load() + 10*loadBatch; l.received.Load() < goal; {
		select {
		case <-l.progress:
		case err := <-l.failure:
			t.Fatal(err)
		case <-timeout:
			t.Fatalf("stuck at %d received and %d acknowledged", l.received.Load(), l.acknowledged.Load())
		}
	}
}

func TestCluster(t *testing.T) {
	top := newTopology(t, "docker-compose.cluster.yml", "172.29.214")
	top.lab("image", "--nats", "--tag", testNATSImage)
	top.up()
	top.awaitControl(rooms...)

	subscriber := top.subscribe(client.Config{Name: "counter", Persistent: true, Window: 8, Broker: top.brokers[1] + "," + top.brokers[0]}, "load")
	publisher := top.subscribe(client.Config{Name: "source", Persistent: true, Window: 8})
	l := &load{progress: make(chan struct{}, 1), failure: make(chan error, 2)}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { l.failure <- l.publish(ctx, publisher) })
	running.Go(func() { l.failure <- subscriber.Receive(ctx, l.check) })

	for _, fault := range [][]string{
		{"kill", "broker1"}, {"kill", "broker2"}, {"kill", "nats1"}, {"cut", "broker1"}, {"cut", "nats2"},
	} {
		l.flows(t)
		started := time.Now()
		top.lab(fault...)
		l.flows(t)
		top.awaitControl(rooms...)
		t.Logf("%v: messages flow and the rooms are under control after %v; %d in order so far",
			fault, time.Since(started).Round(time.Second), l.received.Load())
		top.lab("heal", fault[1])
		for _, broker := range top.brokers {
			c := top.subscribe(client.Config{Broker: broker})
			top.must(errors.Join(c.Publish(top.context(), "healed", nil), c.Close()))
		}
	}
	if lost := subscriber.Status().Lost; lost > 0 {
		t.Errorf("the subscriber was told of %d lost messages", lost)
	}
}
