package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// defaultBatch is NATS's limit on the writes of a batch, unless its operator raises it.
	defaultBatch = 1000
	// largestBatch is where more stops paying. All other writes wait behind a batch.
	largestBatch = 4000
)

var errBatchTooLarge = &jetstream.APIError{ErrorCode: 10199}

// askBatchWrites returns how many writes a batch holds beside the lease. NATS tells
// its limit only in refusing a write beyond it, of which nothing is stored.
func (m *member) askBatchWrites(ctx context.Context) (int, error) {
	beyond := nats.NewMsg(m.lease(m.id))
	beyond.Header.Set(batchIDHeader, m.id)
	beyond.Header.Set(batchSequenceHeader, strconv.Itoa(math.MaxInt32))
	_, err := m.put(ctx, beyond, m.config.timeout())
	limit := defaultBatch
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok {
		_, _ = fmt.Sscanf(refusal.Description, "atomic publish batch is too large: %d", &limit) // other words leave the default
	} else if err != nil {
		return 0, err
	}
	return min(max(limit, defaultBatch), largestBatch) - 1, nil
}
