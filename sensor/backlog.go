package sensor

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/role"
)

// maxBacklogBytes bounds a backlog of readings that are far longer than numbers.
const maxBacklogBytes = 32 << 20

// A backlog holds readings on their way from one goroutine to another.
type backlog struct {
	limit        int
	grew, shrank chan struct{}

	mu       sync.Mutex
	readings []reading
	bytes    int
	lost     loss
	closed   bool
}

// A loss is a run of dropped readings.
type loss struct {
	count    int
	from, to time.Time
}

func newBacklog(limit int) *backlog {
	return &backlog{limit: limit, grew: make(chan struct{}, 1), shrank: make(chan struct{}, 1)}
}

func (b *backlog) isFull() bool { return len(b.readings) >= b.limit || b.bytes >= maxBacklogBytes }

// push adds r. If that drops older readings, it returns how many have gone since takeLoss.
func (b *backlog) push(r reading) (dropped int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.isFull() {
		oldest := b.remove(1)[0]
		if b.lost.count++; b.lost.count == 1 {
			b.lost.from = oldest.made
		}
		b.lost.to, dropped = oldest.made, b.lost.count
	}
	b.readings, b.bytes = append(b.readings, r), b.bytes+len(r.text)
	role.Signal(b.grew)
	return dropped
}

func (b *backlog) take(most int) []reading {
	b.mu.Lock()
	defer b.mu.Unlock()
	role.Signal(b.shrank)
	return b.remove(min(most, len(b.readings)))
}

func (b *backlog) remove(n int) []reading {
	removed := slices.Clone(b.readings[:n])
	clear(b.readings[:n])
	b.readings = b.readings[n:]
	for _, r := range removed {
		b.bytes -= len(r.text)
	}
	return removed
}

func (b *backlog) takeLoss() (lost loss) {
	b.mu.Lock()
	defer b.mu.Unlock()
	lost, b.lost = b.lost, loss{}
	return lost
}

func (b *backlog) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	role.Signal(b.grew)
}

// awaitRoom returns true once push would drop nothing.
func (b *backlog) awaitRoom(ctx context.Context) bool {
	return b.await(ctx, b.shrank, func() bool { return !b.isFull() })
}

// awaitReading returns true once there is a reading, and false if none will come.
func (b *backlog) awaitReading(ctx context.Context) (found bool) {
	return b.await(ctx, b.grew, func() bool {
		found = len(b.readings) > 0
		return found || b.closed
	}) && found
}

func (b *backlog) await(ctx context.Context, changed <-chan struct{}, condition func() bool) bool {
	for {
		b.mu.Lock()
		met := condition()
		b.mu.Unlock()
		if met {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}
