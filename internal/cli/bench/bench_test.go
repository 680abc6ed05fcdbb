package bench

import (
	"bytes"
	"context"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hub is a broker in memory. For each payload it delivers whatever tamper returns.
type hub struct {
	tamper func(ctx context.Context, h header, payload []byte) [][]byte

	mu       sync.Mutex
	handlers []func([]byte)
}

type hubConn struct {
	*hub
	role Role
}

func (h *hub) dial(_ context.Context, role Role) (Conn, error) { return hubConn{h, role}, nil }

func (c hubConn) Flush(context.Context) error { return nil }
func (c hubConn) Close() error                { return nil }

func (c hubConn) Subscribe(_ context.Context, _ []string, handle func([]byte)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.role == Subscriber {
		c.handlers = append(c.handlers, handle)
	}
	return nil
}

func (c hubConn) Publish(ctx context.Context, _ string, payload []byte) error {
	h, _ := parsePayload(payload, blankPayload(len(payload)))
	for _, p := range c.tamper(ctx, h, bytes.Clone(payload)) {
		for _, handle := range c.handlers {
			handle(p)
		}
	}
	return ctx.Err()
}

func runOn(t *testing.T, dial Dialer, load Load) (Result, error) {
	t.Helper()
	trial, err := Prepare(t.Context(), dial, load)
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := trial.Close(); err != nil {
			t.Error(err)
		}
	}()
	return trial.Run(t.Context())
}

func TestEveryKindOfFaultIsCaught(t *testing.T) {
	var held []byte
	cases := map[string]struct {
		at     []uint32
		tamper func([]byte) [][]byte
		want   Result
	}{
		"none":      {want: Result{Delivered: 600}},
		"lost":      {[]uint32{7}, func([]byte) [][]byte { return nil }, Result{Delivered: 597, Lost: 3}},
		"last lost": {[]uint32{100}, func([]byte) [][]byte { return nil }, Result{Delivered: 597, Lost: 3}},
		"repeated":  {[]uint32{100}, func(p []byte) [][]byte { return [][]byte{p, p} }, Result{Delivered: 600, Repeated: 3}},
		"damaged":   {[]uint32{7}, func(p []byte) [][]byte { p[30]++; return [][]byte{p} }, Result{Delivered: 597, Lost: 3, Damaged: 3}},
		"overtaken": {[]uint32{7, 9}, func(p []byte) [][]byte {
			if held == nil {
				held = p
				return nil
			}
			return [][]byte{p, held}
		}, Result{Delivered: 600, OutOfOrder: 3}},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				broker := hub{tamper: func(_ context.Context, h header, p []byte) [][]byte {
					for _, sequence := range c.at {
						if h.publisher == 1 && h.sequence == sequence {
							return c.tamper(p)
						}
					}
					return [][]byte{p}
				}}
				load := DefaultLoad()
				load.Publishers, load.Subscribers, load.Messages, load.Idle, load.Filters = 2, 3, 100, 2, 5
				r, err := runOn(t, broker.dial, load)
				got := Result{Delivered: r.Delivered, Lost: r.Lost, Repeated: r.Repeated, OutOfOrder: r.OutOfOrder, Damaged: r.Damaged}
				if got != c.want || (err == nil) != (name == "none") {
					t.Fatalf("got %+v, %v; want %+v", got, err, c.want)
				}
			})
		})
	}
}

func TestAStallCountsAgainstEveryMessageItHeldUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broker := hub{tamper: func(_ context.Context, h header, p []byte) [][]byte {
			if h.sequence == 10 {
				time.Sleep(800 * time.Millisecond)
			}
			return [][]byte{p}
		}}
		load := DefaultLoad()
		load.Messages, load.Rate = 100, 100
		r, err := runOn(t, broker.dial, load)
		if err != nil || r.Rate() != 100 || !near(r.Max, 800*time.Millisecond) || !near(r.P50, 300*time.Millisecond) {
			t.Fatalf("%+v, %v", r, err)
		}
	})
}

func TestAStoppedRunEndsEarlyAndStillChecksEveryMessage(t *testing.T) {
	for forget, want := range map[uint32]Result{1000: {Delivered: 24}, 12: {Delivered: 22, Lost: 2}} {
		synctest.Test(t, func(t *testing.T) {
			broker := hub{tamper: func(_ context.Context, h header, p []byte) [][]byte {
				if time.Sleep(10 * time.Millisecond); h.sequence == forget {
					return nil
				}
				return [][]byte{p}
			}}
			load := DefaultLoad()
			load.Subscribers = 2
			trial, err := Prepare(t.Context(), broker.dial, load)
			if err != nil {
				t.Fatal(err)
			}
			defer trial.Close()
			soFar := make(chan int64, 1)
			time.AfterFunc(105*time.Millisecond, func() {
				soFar <- trial.Delivered()
				trial.Stop()
			})
			r, err := trial.Run(t.Context())
			if before := <-soFar; before != 20 || r.Delivered != want.Delivered || r.Lost != want.Lost || (err == nil) != (want.Lost == 0) {
				t.Fatalf("%d before the stop, then %+v, %v", before, r, err)
			}
		})
	}
}

func TestABrokerThatHangsEndsTheRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broker := hub{tamper: func(ctx context.Context, h header, p []byte) [][]byte {
			if h.sequence == 10 {
				<-ctx.Done()
			}
			return [][]byte{p}
		}}
		if _, err := runOn(t, broker.dial, DefaultLoad()); err == nil || !strings.Contains(err.Error(), "took no message for 10s") {
			t.Fatal(err)
		}
	})
}

func near(got, want time.Duration) bool { return got >= want && got <= want+want/100 }

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	for unit := time.Nanosecond; unit < time.Minute; unit *= 7 {
		var h histogram
		for i := range time.Duration(1000) {
			h.add((i + 1) * unit)
		}
		for fraction, want := range map[float64]time.Duration{0.001: unit, 0.5: 500 * unit, 0.99: 990 * unit, 1: 1000 * unit} {
			if got := h.quantile(fraction); !near(got, want) {
				t.Errorf("quantile %v is %v, want %v", fraction, got, want)
			}
		}
	}
}

func FuzzPayload(f *testing.F) {
	blank := blankPayload(32)
	seed, want := bytes.Clone(blank), header{0xfedc, 0x89abcdef, 0x123456789abc}
	want.put(seed)
	if got, ok := parsePayload(seed, blank); !ok || got != want {
		f.Fatalf("%+v came back as %+v", want, got)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, payload []byte) {
		if h, ok := parsePayload(payload, blank); ok {
			again := bytes.Clone(blank)
			if h.put(again); !bytes.Equal(again, payload) {
				t.Fatalf("%q came back as %q", payload, again)
			}
		}
	})
}
