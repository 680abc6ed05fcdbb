package stalls

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/client"
)

const (
	owed = 100
	// connecting is how many clients are in their handshake at one time. More would
	// measure the load's own goroutines, and the kernel's queue for accept.
	connecting = 256
)

var smallMemory = []string{"--max-memory", "32MiB"}

func inParallel(count int, do func(i int)) {
	var group errgroup.Group
	group.SetLimit(connecting)
	for i := range count {
		group.Go(func() error { do(i); return nil })
	}
	_ = group.Wait()
}

func device(i int) string { return fmt.Sprint("device", i) }

// leaveOwed has sessions subscribe and leave, and then publishes what they are owed.
func (s *site) leaveOwed(sessions, messages int, topic func(i int) string) {
	inParallel(sessions, func(i int) {
		c := dialMQTT(s.mqtt, device(i), true)
		c.subscribe(topic(i))
		c.leave()
	})
	dialMQTT(s.mqtt, "source", false).publish(messages, false, func(i int) string { return topic(i % sessions) })
}

// returnOverMQTT leaves them all connected.
func (s *site) returnOverMQTT(sessions int) {
	inParallel(sessions, func(i int) {
		c := dialMQTT(s.mqtt, device(i), true)
		s.Cleanup(func() { _ = c.Close() })
		c.await(owed)
	})
}

func (s *site) dial(config client.Config) *client.Client {
	config.Broker, config.KeepAlive = s.native, time.Minute
	c, err := client.Dial(s.Context(), config)
	must(err)
	s.Cleanup(c.Abort)
	return c
}

func oneTopic(int) string { return "news" }

// Absent sessions that are each owed the same messages return at once.
func BenchmarkReturn(b *testing.B) {
	eachKeeper(b, 1000, smallMemory, func(s *site, sessions int) {
		s.leaveOwed(sessions, owed, oneTopic)
		s.measure(func() { s.returnOverMQTT(sessions) })
	})
}

// The same over the native protocol.
func BenchmarkReturnNative(b *testing.B) {
	eachKeeper(b, 1000, smallMemory, func(s *site, sessions int) {
		s.leaveOwed(sessions, owed, oneTopic)
		s.measure(func() {
			inParallel(sessions, func(i int) {
				ctx, done := context.WithCancel(s.Context())
				defer done()
				left := owed
				err := s.dial(client.Config{Name: device(i), Persistent: true}).Receive(ctx, func(client.Message) error {
					if left--; left == 0 {
						done()
					}
					return nil
				})
				if left > 0 {
					must(errors.Join(errors.New("a backlog ended early"), err))
				}
			})
		})
	})
}

// Each is owed messages of its own, which lie among those of all the others.
func BenchmarkReturnToOwnMessages(b *testing.B) {
	eachKeeper(b, 500, nil, func(s *site, sessions int) {
		s.leaveOwed(sessions, owed*sessions, func(i int) string { return "command/" + device(i) })
		s.measure(func() { s.returnOverMQTT(sessions) })
	})
}

// One client publishes to many absent sessions.
func BenchmarkPublishToAbsent(b *testing.B) {
	eachKeeper(b, 1000, smallMemory, func(s *site, sessions int) {
		s.leaveOwed(sessions, 0, oneTopic)
		s.measure(func() { dialMQTT(s.mqtt, "source", false).publish(owed, false, oneTopic) })
	})
}

func state(i int) string { return fmt.Sprint("state/", i) }

func subscribeToRetained(b *testing.B, persistent bool) {
	eachKeeper(b, 20_000, nil, func(s *site, count int) {
		dialMQTT(s.mqtt, "source", false).publish(count, true, state)
		s.measure(func() {
			c := dialMQTT(s.mqtt, "reader", persistent)
			c.subscribe("#")
			c.awaitIgnoring("bystander/", count)
			c.leave()
		})
	})
}

// One client subscribes to # over many retained messages.
func BenchmarkRetained(b *testing.B) { subscribeToRetained(b, false) }

func BenchmarkRetainedPersistent(b *testing.B) { subscribeToRetained(b, true) }

// settle gives the broker time for what it does after its answer.
func settle() { time.Sleep(500 * time.Millisecond) }

// One client subscribes to many filters in one packet, and leaves.
func BenchmarkFilters(b *testing.B) {
	eachKeeper(b, 2500, []string{"--max-subscriptions", "25000"}, func(s *site, count int) {
		filters := make([]string, count)
		for i := range filters {
			filters[i] = state(i)
		}
		s.measure(func() {
			c := dialMQTT(s.mqtt, "reader", true)
			c.subscribe(filters...)
			c.leave()
			dialMQTT(s.mqtt, "reader", false).leave()
			settle()
		})
	})
}

// One client holds many topics, lists them, and leaves.
func BenchmarkTopics(b *testing.B) {
	eachKeeper(b, 20_000, nil, func(s *site, count int) {
		c := s.dial(client.Config{Window: 64})
		for i := range count {
			must(c.Enqueue(s.Context(), state(i), nil))
		}
		must(c.Flush(s.Context()))
		s.measure(func() {
			topics, err := c.Topics(s.Context(), "state/#")
			must(errors.Join(err, c.Close()))
			if settle(); len(topics) < min(count, 30_000) {
				s.Fatalf("%d of %d topics were listed", len(topics), count)
			}
		})
	})
}

// One client starts afresh, and so drops a long backlog.
func BenchmarkDropBacklog(b *testing.B) {
	eachKeeper(b, 50_000, nil, func(s *site, count int) {
		s.leaveOwed(1, count, oneTopic)
		s.measure(func() {
			dialMQTT(s.mqtt, device(0), false).leave()
			settle()
		})
	})
}
