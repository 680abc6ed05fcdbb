package simulation

import (
	"io"
	"math/rand/v2"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	stormTime     = 25 * time.Second
	longestOutage = 15 * time.Second
	// recoveryTime is how long a client may take to notice that its session is gone:
	// one keep-alive, and this is the longest.
	recoveryTime = 10 * time.Second
	// patience is how long anything may take once the faults have ended.
	patience = time.Minute
)

// A world is one seed's broker, hosts and weather.
type world struct {
	*clock
	durable     bool // the broker has a data folder, and so is restarted
	tight       bool // its limits are within reach
	bulky       bool // some messages are long enough to fill a client's inbox
	calm        bool // the faults have ended
	limits      route.Limits
	diskLatency time.Duration

	synced      *store.Memory
	syncedUpTo  time.Duration // when the last commit that succeeded began
	broker      *broker       // nil while it is down
	countedLost uint64        // by the brokers that have ended
	hosts       []*host
	traffic     traffic
	heating     heating
}

// simulate runs a storm of faults, ends it, and checks what is left.
func simulate(seed uint64, trace io.Writer) *world {
	w := newWorld(seed, trace)
	w.startBroker()
	w.addTraffic()
	w.addHeating()
	w.brewFaults()
	w.pass(stormTime)
	w.endFaults()
	w.checkTraffic()
	w.checkHeating()
	return w
}

func newWorld(seed uint64, trace io.Writer) *world {
	c := &clock{Rand: rand.New(rand.NewPCG(seed, 0)), trace: trace, tally: tally{}}
	w := &world{clock: c, durable: !c.oneIn(6), tight: c.oneIn(3), bulky: c.oneIn(8), synced: store.NewMemory()}
	w.diskLatency = pick(c, 200*time.Microsecond, 10*time.Millisecond, 100*time.Millisecond)
	if w.tight {
		w.limits = route.Limits{
			Queue:   pick(c, 2<<10, 64<<10),
			Backlog: pick[int64](c, 4<<10, 32<<10, 1<<20),
			Memory:  pick[int64](c, 32<<10, 256<<10, 64<<20),
			Stall:   pick(c, 500*time.Millisecond, 2*time.Second),
		}
	}
	w.logf("durable %v, bulky %v, disk %v, limits %+v", w.durable, w.bulky, w.diskLatency, w.limits)
	return w
}

// expect waits for something that must come about.
func (w *world) expect(what string, done func() bool) {
	if !w.await(patience, done) {
		w.fail("with no faults for %v, it is still not true that %s", patience, what)
	}
}

// brewFaults gives each seed its own few kinds of fault, since all of them at
// once would leave no time in which anything is delivered.
func (w *world) brewFaults() {
	kinds := []func(){w.partition, w.rebind, w.killPort, w.stall, w.abortClient, w.closeClient}
	if w.durable {
		kinds = append(kinds, w.cutPower, w.cutPowerInACommit, w.stopBroker, w.slowDisk, w.failDisk)
	}
	w.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
	kinds = kinds[:1+w.IntN(len(kinds))]
	longestPause := pick(w.clock, time.Second, 3*time.Second, 6*time.Second)
	w.repeat(func() time.Duration { return w.upTo(longestPause) }, func() bool {
		if !w.calm {
			pick(w.clock, kinds...)()
		}
		return !w.calm
	})
}

func (w *world) endFaults() {
	w.calm = true
	w.logf("the faults end")
	for _, h := range w.hosts {
		h.up.mend()
		h.down.mend()
		h.stall(0)
	}
	w.expect("the broker runs", func() bool {
		b := w.broker
		return b != nil && !b.stopping && w.elapsed >= max(b.disk.slowTill, b.disk.failTill)
	})
}

func (w *world) outage() time.Duration {
	return w.upTo(pick(w.clock, time.Second, 5*time.Second, longestOutage))
}

func (w *world) victim(of string) *host {
	h := pick(w.clock, w.hosts...)
	w.note(h.name, of)
	return h
}

func (w *world) partition() {
	h, d := w.victim("a partition"), w.outage()
	for _, way := range pick(w.clock, []*way{h.up}, []*way{h.down}, []*way{h.up, h.down}) {
		way.cut(d)
	}
}

// rebind is a NAT that gives a client a new port without its knowing.
func (w *world) rebind() { w.victim("a new address").newPort() }

// killPort is a NAT that drops a flow for good: only a new socket helps.
func (w *world) killPort() { w.victim("a dead port").portIsDead = true }

func (w *world) stall()       { w.victim("a stalled handler").stall(w.outage()) }
func (w *world) abortClient() { w.victim("a client's crash").abort() }
func (w *world) closeClient() { w.victim("a client's goodbye").close() }

func (w *world) cutPower() {
	if b := w.broker; b != nil {
		w.note("broker", "a power cut")
		b.vanish(b.downtime())
	}
}

func (w *world) cutPowerInACommit() {
	giveUpAt := w.elapsed + time.Second
	w.repeat(every(max(w.diskLatency/4, time.Millisecond)), func() bool {
		if !w.calm && w.broker != nil && w.broker.disk.unsynced != nil {
			w.cutPower()
			return false
		}
		return w.elapsed < giveUpAt
	})
}

func (w *world) stopBroker() {
	if w.broker != nil {
		w.broker.stop()
	}
}

func (w *world) slowDisk() {
	if b := w.broker; b != nil {
		w.note("disk", "a slow disk")
		b.disk.slowTill = w.elapsed + w.outage()
	}
}

// failDisk fails commits for a while, or as the real store does, until a restart.
func (w *world) failDisk() {
	b := w.broker
	if b == nil {
		return
	}
	d := w.outage()
	if b.disk.failTill = max(b.disk.failTill, w.elapsed+d); w.oneIn(2) {
		b.disk.failTill = w.elapsed + time.Hour
		w.after(d, func() {
			if b.alive() {
				b.stop()
			}
		})
	}
}
