package simulation

import (
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/native"
	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// These follow package broker.
const (
	drainTime = 3 * time.Second
	drainPoll = 5 * time.Millisecond
)

// A broker is one run of the router and the native front. It calls them only when
// they ask for it, so that a missing wake-up shows as a hang.
type broker struct {
	*world
	keeper   *local.Keeper
	router   *route.Router
	front    *native.Front
	disk     *disk
	flushing alarm
	syncing  bool
	stopping bool
	stopped  bool // only its last commit is left
}

func (w *world) startBroker() {
	b := &broker{world: w, disk: &disk{Memory: w.synced, world: w, instant: true}}
	config := route.Config{Limits: w.limits, Random: w.Uint64}
	var folder store.Store
	if w.durable {
		folder = b.disk
	}
	if w.trace != nil {
		config.Logger = slog.New(slog.NewTextHandler(w.trace, &slog.HandlerOptions{ReplaceAttr: b.withVirtualTime}))
	}
	var err error
	if b.keeper, err = local.New(w.now(), config, folder); err != nil {
		w.fail("the broker cannot start: %w", err)
		return
	}
	b.router = b.keeper.Router()
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], w.Uint64())
	b.front = native.New(native.Config{Router: b.router, Logger: config.Logger, Now: w.now, Random: rand.NewChaCha8(key)}, b)
	b.flushing = alarm{clock: w.clock, ring: b.flush}
	b.disk.instant, w.broker = false, b
	w.logf("broker: started")
	w.repeat(every(route.TickInterval), func() bool {
		if b.serving() {
			b.router.Tick(w.now())
			b.attend()
		}
		return b.serving()
	})
	b.attend()
}

func (b *broker) withVirtualTime(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey {
		a.Value = slog.DurationValue(b.elapsed)
	}
	return a
}

func (b *broker) alive() bool   { return b.broker == b }
func (b *broker) serving() bool { return b.alive() && !b.stopped }

func (b *broker) Capacity() int { return 4096 }

func (b *broker) Write(batch *udpio.Batch) error {
	for d := range batch.All() {
		b.hosts[hostIndex(d.Path.Remote.Addr())].down.send(d.Path.Remote.Port(), d.Data)
	}
	return nil
}

func (b *broker) receive(d udpio.Datagram) {
	if b.serving() {
		b.front.Handle([]udpio.Datagram{d})
		b.flush()
	}
}

func (b *broker) flush() {
	if b.serving() {
		b.flushing.set(b.front.Flush())
		b.attend()
	}
}

// attend stands in for the goroutines that wait for the front's and the router's signals.
func (b *broker) attend() {
	if signalled(b.front.Woken()) {
		b.flushing.set(b.now().Add(b.upTo(100 * time.Microsecond)))
	}
	if signalled(b.router.WorkDue()) {
		b.after(b.upTo(100*time.Microsecond), b.work)
	}
	if !b.syncing && signalled(b.keeper.SyncDue()) {
		b.syncing = true
		b.after(b.upTo(100*time.Microsecond), b.sync)
	}
}

func signalled(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (b *broker) work() {
	if b.serving() {
		b.router.Work(b.now())
		b.attend()
	}
}

func (b *broker) sync() {
	if !b.alive() {
		return
	}
	last := b.stopped
	err := b.keeper.Sync(b.now())
	switch {
	case !b.alive():
	case last:
		b.vanish(b.downtime())
	case b.stopped:
		b.after(0, b.sync)
	case err != nil:
		b.attend()
		b.after(local.RetryInterval, b.sync)
	default:
		b.syncing = false
		b.attend()
	}
}

// stop is what a signal does to the real broker.
func (b *broker) stop() {
	if b.stopping {
		return
	}
	b.stopping = true
	b.note("broker", "a clean stop")
	b.router.Quiesce()
	deadline := b.elapsed + drainTime
	b.repeat(every(drainPoll), func() bool {
		if !b.alive() || !b.router.Drained() && b.elapsed < deadline {
			return b.alive()
		}
		b.router.Stop(b.now())
		b.front.Flush()
		if b.stopped = true; !b.syncing {
			b.syncing = true
			b.after(0, b.sync)
		}
		return false
	})
}

func (b *broker) downtime() time.Duration {
	return b.upTo(pick(b.clock, 10*time.Millisecond, time.Second, 10*time.Second))
}

// vanish ends this run with no word to anyone. The next starts after downtime.
func (b *broker) vanish(downtime time.Duration) {
	w := b.world
	b.disk.cutPower()
	w.broker = nil
	w.countedLost += b.router.Stats().Lost
	w.traffic.noteBrokerEnd()
	w.after(downtime, w.startBroker)
}
