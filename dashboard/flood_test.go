package dashboard

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// newFloodRig has a broker that waits for ever for a subscriber that is not lossy,
// and a link to it.
func newFloodRig(t *testing.T) (*rig, *simnet.Relay) {
	b := testbroker.Start(t, broker.Config{Limits: broker.Limits{Queue: 64 << 10, Stall: time.Hour}})
	link, err := simnet.Listen(simnet.Config{To: b.Addr})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { link.Close() })
	return &rig{T: t, broker: b, publisher: b.Client(client.Config{Window: 16})}, link
}

func (r *rig) flood(topic, payload string, count int) {
	r.Helper()
	ctx := testbroker.Context(r.T)
	for range count {
		if err := r.publisher.Enqueue(ctx, topic, []byte(payload)); err != nil {
			r.Fatal(err)
		}
	}
	if err := r.publisher.Flush(ctx); err != nil {
		r.Fatal(err)
	}
}

func TestAFloodThatTheTopicsPaneCannotFollowDelaysNobody(t *testing.T) {
	r, link := newFloodRig(t)
	var jammed atomic.Bool
	link.SetDrop(func(_ simnet.Direction, datagram []byte) bool {
		return jammed.Load() && strings.Contains(string(datagram), "noise")
	})
	commands := r.listen("command/a")
	r.start(func(ctx context.Context, ready func()) error {
		return Run(ctx, Config{Client: client.Config{Broker: link.Addr()}, Input: strings.NewReader(""), Output: io.Discard, OnReady: ready})
	})
	jammed.Store(true)
	r.flood("camera", strings.Repeat("noise", 100), 2000)
	r.publish("temperature/a", "10")
	commands.expect(raise)
	jammed.Store(false)
}

func TestAWatcherHoldsNobodyBackAndCatchesUpOnSetpoints(t *testing.T) {
	r, link := newFloodRig(t)
	log := newFeed(t)
	r.start(func(ctx context.Context, ready func()) error {
		return Run(ctx, Config{Client: client.Config{Broker: link.Addr()}, Watch: true, Headless: true, Output: io.Discard,
			Logger: slog.New(slog.NewTextHandler(log, nil)), OnReady: ready})
	})
	link.SetFaults(simnet.Faults{Loss: 1})
	r.flood("temperature/a", "21", 10_000)
	r.publish("setpoint/a", `{"low":5,"high":9}`, client.Retain())
	link.SetFaults(simnet.Faults{})
	log.await("band 5 to 9")
}

// The dashboard hears its own commands, so they queue behind the readings that it has yet to answer.
func TestEveryReadingOfAFloodIsAnswered(t *testing.T) {
	const readings = 40_000
	r, _ := newFloodRig(t)
	commands := r.listen("command/a")
	r.dashboard(Config{Renew: time.Hour})
	r.flood("temperature/a", "10", readings)
	commands.expect(slices.Repeat([]string{raise}, readings)...)
}
