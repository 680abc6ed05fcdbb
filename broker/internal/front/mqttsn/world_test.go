package mqttsn

import (
	"bytes"
	"errors"
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// disk is a store that outlives a router, and fails on request.
type disk struct {
	store.Store
	held, broken bool
}

func (d *disk) Commit(b store.Batch) error {
	if d.broken {
		return errors.New("no space left")
	}
	return d.Store.Commit(b)
}

type deaf struct{}

func (deaf) Wake() {}

// world is a gateway on a real router, with a made-up clock and network. Its
// other client publishes, and reads what the gateway's clients publish.
type world struct {
	udpio.Conn
	due     time.Time // of the next Flush
	t       testing.TB
	now     time.Time
	config  Config
	limits  route.Limits
	disk    *disk
	router  *route.Router
	keeper  *local.Keeper
	gateway *Gateway
	other   *route.Conn
	stalled bool // the other client reads nothing

	sent     []udpio.Datagram // by the gateway, and not yet looked at
	everSent [][]byte
	seen     []string // by the other client, and not yet looked at
}

func newWorld(t testing.TB) *world {
	w := &world{t: t, now: time.Unix(1_700_000_000, 0), disk: &disk{Store: store.NewMemory()}}
	w.config.Predefined = map[uint16]string{7: "up/seven", 8: "down/eight"}
	w.start()
	return w
}

// start is also a restart after a crash.
func (w *world) start() {
	w.keeper = must(local.New(w.now, route.Config{Limits: w.limits}, w.disk))
	w.router = w.keeper.Router()
	w.gateway = must(newGateway(w.router, w, w.config, slog.New(slog.DiscardHandler), func() time.Time { return w.now }))
	w.other = must(w.router.Connect(w.now, &route.Hello{}, deaf{}))
	must(w.other.Subscribe(w.now, "up/#", route.Options{QoS: 2}))
}

func address(port int) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(port))
}

func (w *world) receive(port int, datagram []byte) {
	lent := bytes.Clone(datagram)
	w.gateway.receive(w.now, udpio.Datagram{Path: udpio.Path{Remote: address(port)}, Data: lent})
	clear(lent)
	w.settle()
}

func (w *world) say(port int, m message) { w.receive(port, m.append(nil)) }

func (w *world) publish(name string, qos uint8, retain bool, payload []byte) {
	w.t.Helper()
	if err := w.other.Publish(w.now, &route.Publication{Topic: []byte(name), QoS: qos, Retain: retain, Payload: payload}); err != nil {
		w.t.Fatal(err)
	}
}

// settle runs everything until nothing is left to do at this moment.
func (w *world) settle() {
	for round, quiet := 0, 0; quiet < 4; round++ {
		if round > 10_000 {
			w.t.Fatal("the gateway never comes to rest")
		}
		if !w.disk.held {
			_ = w.keeper.Sync(w.now) // a broken disk shows in what the clients are told
		}
		seen, sent := len(w.seen), len(w.sent)
		w.read()
		w.due = w.gateway.Flush()
		if quiet++; len(w.seen) > seen || len(w.sent) > sent || reached(w.now, w.due) {
			quiet = 0
		}
	}
}

func (w *world) Write(batch *udpio.Batch) error {
	for d := range batch.All() {
		d.Data = bytes.Clone(d.Data)
		w.sent, w.everSent = append(w.sent, d), append(w.everSent, d.Data)
	}
	batch.Reset()
	return nil
}

func (w *world) read() {
	var last uint64
	w.other.Drain(w.now, func(d *route.Delivery) bool {
		if !w.stalled {
			last, w.seen = d.Serial, append(w.seen, d.Topic.Name+" "+string(d.Payload))
		}
		return !w.stalled
	})
	w.other.Ack(w.now, last)
}

func (w *world) wait(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); w.settle() {
		w.now = sooner(end, w.due)
		w.router.Tick(w.now)
	}
}

// take returns what the gateway has sent since it was last asked.
func (w *world) take() (messages []message) {
	for _, d := range w.sent {
		messages = append(messages, must(parse(d.Data)))
	}
	w.sent = nil
	return messages
}
