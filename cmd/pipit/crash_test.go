package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

var kills = flag.Int("kills", 5, "how often to kill the broker under load")

// A source is a persistent publisher of numbered messages, on a topic of its name.
type source struct {
	name          string
	window, burst int
	acknowledged  atomic.Int64
}

// loadPayload is in fragments now and then.
func loadPayload(number int64) []byte {
	payload := strconv.AppendInt(nil, number, 10)
	if number%97 == 0 {
		payload = append(payload, strings.Repeat(".", 3000)...)
	}
	return payload
}

func (s *source) publish(ctx context.Context, c *client.Client, enough *atomic.Bool) error {
	for sent := int64(0); !enough.Load(); s.acknowledged.Store(sent) {
		for range s.burst {
			sent++
			if err := c.Enqueue(ctx, "load/"+s.name, loadPayload(sent)); err != nil {
				return err
			}
		}
		if err := c.Flush(ctx); err != nil {
			return err
		}
	}
	return c.Publish(ctx, "load/"+s.name, nil)
}

var errAllEnded = errors.New("every source has ended")

// receiveInOrder checks each source's numbers up to its empty last message.
func receiveInOrder(ctx context.Context, c *client.Client, sources []*source) error {
	got, running := map[string]int64{}, len(sources)
	err := c.Receive(ctx, func(m client.Message) error {
		if len(m.Payload) == 0 {
			if running--; running == 0 {
				return errAllEnded
			}
		} else if got[m.Topic]++; string(m.Payload) != string(loadPayload(got[m.Topic])) {
			return fmt.Errorf("message %d on %s is %.20s", got[m.Topic], m.Topic, m.Payload)
		}
		return nil
	})
	if !errors.Is(err, errAllEnded) {
		return err
	}
	for _, s := range sources {
		if n, want := got["load/"+s.name], s.acknowledged.Load(); n != want {
			return fmt.Errorf("%d messages came from %s, and %d were acknowledged", n, s.name, want)
		}
	}
	return nil
}

func dial(t *testing.T, config client.Config, filters ...string) *client.Client {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	c, err := client.Dial(ctx, config)
	must(t, err)
	t.Cleanup(c.Abort)
	must(t, c.Subscribe(ctx, filters...))
	return c
}

// awaitProgress returns once each source has had a new acknowledgement.
func awaitProgress(ctx context.Context, t *testing.T, sources []*source) {
	t.Helper()
	poll, tooLate := time.Tick(time.Millisecond), time.After(patience)
	for _, s := range sources {
		for before := s.acknowledged.Load(); s.acknowledged.Load() == before; {
			select {
			case <-poll:
			case <-ctx.Done():
				t.Fatal(context.Cause(ctx))
			case <-tooLate:
				t.Fatalf("%s is stuck after message %d", s.name, before)
			}
		}
	}
}

func TestKillsUnderLoadLoseAndRepeatNothing(t *testing.T) {
	data, random := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	broker := program(t, "pipit-broker", "--listen", testbroker.Reserve(t), "--data", data).ready()
	address := broker.address()
	persistent := func(name string, window int, filters ...string) *client.Client {
		return dial(t, client.Config{Broker: address, Name: name, Window: window, Persistent: true, KeepAlive: time.Second}, filters...)
	}
	var (
		tasks  sync.WaitGroup
		enough atomic.Bool
	)
	ctx, abandon := context.WithCancelCause(t.Context())
	defer tasks.Wait()
	defer abandon(nil)
	run := func(name string, task func() error) {
		tasks.Go(func() {
			if err := task(); err != nil {
				abandon(fmt.Errorf("%s: %w", name, err))
			}
		})
	}

	sources := []*source{{name: "single", window: 1, burst: 1}, {name: "packed", window: 1, burst: 30}, {name: "bulk", window: 32, burst: 200}}
	must(t, persistent("absent", 1, "load/packed").Close())
	for name, window := range map[string]int{"narrow": 1, "wide": 32} {
		c := persistent(name, window, "load/#")
		run(name, func() error { return receiveInOrder(ctx, c, sources) })
	}
	for _, s := range sources {
		c := persistent(s.name, s.window)
		run(s.name, func() error { return s.publish(ctx, c, &enough) })
	}
	for kill := range *kills {
		awaitProgress(ctx, t, sources)
		time.Sleep(time.Duration(random.Int64N(int64(50 * time.Millisecond)))) // picks the moment
		broker.kill()
		if kill%4 == 3 { // and once more, while it opens the folder
			opening := program(t, "pipit-broker", "--listen", address, "--data", data).start()
			time.Sleep(time.Duration(random.Int64N(int64(30 * time.Millisecond))))
			opening.kill()
		}
		broker = program(t, "pipit-broker", "--listen", address, "--data", data).ready()
	}
	enough.Store(true)
	defer time.AfterFunc(patience, func() { abandon(errors.New("the last messages never came")) }).Stop()
	tasks.Wait()
	must(t, context.Cause(ctx))
	must(t, receiveInOrder(ctx, persistent("absent", 32), sources[1:2]))
	for _, s := range sources {
		t.Logf("%s: %d messages through %d kills", s.name, s.acknowledged.Load(), *kills)
	}
}
