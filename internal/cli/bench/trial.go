package bench

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	dialsAtOnce      = 32
	filtersPerHolder = 1000
	// linger gives a repeat of the last message time to show.
	linger = 20 * time.Millisecond
)

// Trial is a load whose sessions are connected and ready to run once.
type Trial struct {
	load   Load
	root   string // of this trial's topics, so that trials can share a broker
	topics []string
	blank  []byte
	epoch  time.Time
	// Sequence numbers below first warm up; those from first up to end are measured.
	first, end uint32

	publishers []Conn
	tallies    []*tally
	published  atomic.Int64
	stopped    atomic.Bool
	latencies  histogram
	done       chan struct{} // from each publisher and subscriber, after the warm-up and at the end

	mu    sync.Mutex
	conns []Conn
}

// Prepare connects every session, and sends one untimed message from each
// publisher on each topic. The caller must Close the trial.
func Prepare(ctx context.Context, dial Dialer, load Load) (*Trial, error) {
	if err := load.Validate(); err != nil {
		return nil, err
	}
	t := &Trial{
		load: load, root: load.Prefix + "/" + rand.Text()[:6], blank: blankPayload(load.Size), epoch: time.Now(),
		first: uint32(load.Topics), end: uint32(load.Topics + load.Messages),
		publishers: make([]Conn, load.Publishers),
		done:       make(chan struct{}, 2*(load.Publishers+load.Subscribers)),
	}
	for i := range load.Topics {
		t.topics = append(t.topics, fmt.Sprintf("%s/%d", t.root, i))
	}
	for range load.Subscribers {
		t.tallies = append(t.tallies, &tally{trial: t, streams: make([]stream, load.Publishers)})
	}
	err := t.connect(ctx, dial)
	if err == nil {
		err = t.drive(ctx, t.warmUp)
	}
	if err != nil {
		_ = t.Close() // err says more
		return nil, err
	}
	return t, nil
}

func (t *Trial) connect(ctx context.Context, dial Dialer) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(dialsAtOnce)
	open := func(role Role, then func(context.Context, Conn) error) {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(ctx, t.load.Timeout)
			defer cancel()
			conn, err := dial(ctx, role)
			if err != nil {
				return err
			}
			t.mu.Lock()
			t.conns = append(t.conns, conn)
			t.mu.Unlock()
			return then(ctx, conn)
		})
	}
	for range t.load.Idle {
		open(Bystander, func(context.Context, Conn) error { return nil })
	}
	for filters := range slices.Chunk(t.unmatchedFilters(), filtersPerHolder) {
		open(Bystander, func(ctx context.Context, c Conn) error { return c.Subscribe(ctx, filters, func([]byte) {}) })
	}
	filter := t.topics[0]
	if len(t.topics) > 1 {
		filter = t.root + "/+"
	}
	for _, tally := range t.tallies {
		open(Subscriber, func(ctx context.Context, c Conn) error { return c.Subscribe(ctx, []string{filter}, tally.handle) })
	}
	for i := range t.publishers {
		open(Publisher, func(_ context.Context, c Conn) error { t.publishers[i] = c; return nil })
	}
	return group.Wait()
}

// unmatchedFilters are filters that lie along the path of the trial's topics and match none.
func (t *Trial) unmatchedFilters() []string {
	filters := make([]string, t.load.Filters)
	for i := range filters {
		filters[i] = fmt.Sprintf("%s/+/%d", t.root, i)
	}
	return filters
}

// Run sends the load. It fails unless every message arrives once and in order,
// and then too the result says what was seen.
func (t *Trial) Run(ctx context.Context) (Result, error) {
	began := t.clock()
	err := t.drive(ctx, t.publish)
	time.Sleep(linger)
	result := Result{P50: t.latencies.quantile(0.5), P99: t.latencies.quantile(0.99), Max: t.latencies.quantile(1)}
	for _, tally := range t.tallies {
		tally.addTo(&result, t.published.Load(), began)
	}
	if err == nil || errors.Is(err, errUndelivered) {
		err = cmp.Or(result.check(), err)
	}
	return result, err
}

// Delivered is the count so far. It may be called during Run.
func (t *Trial) Delivered() int64 { return t.progress() - t.warmUps()*int64(len(t.tallies)) }

// Stop makes each publisher's next message its last. Run still waits for all that were published.
func (t *Trial) Stop() { t.stopped.Store(true) }

// Close ends every session, and returns the first of their failures.
func (t *Trial) Close() error {
	var group errgroup.Group
	group.SetLimit(dialsAtOnce)
	for _, conn := range t.conns {
		group.Go(conn.Close)
	}
	t.conns = nil
	return group.Wait()
}

func (t *Trial) clock() time.Duration { return time.Since(t.epoch) }

// warmUps is how many untimed messages each subscriber gets.
func (t *Trial) warmUps() int64 { return int64(t.first) * int64(t.load.Publishers) }
