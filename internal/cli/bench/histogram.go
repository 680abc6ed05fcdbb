package bench

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// Each doubling has 1<<stepBits buckets, so a quantile is right to within 1%.
const stepBits = 7

// histogram counts durations in fixed memory. It is safe for concurrent use.
type histogram [64 << stepBits]atomic.Int64

func (h *histogram) add(d time.Duration) {
	shift := max(0, bits.Len64(uint64(d))-stepBits-1)
	h[shift<<stepBits+int(d>>shift)].Add(1)
}

// quantile is the least duration that the given fraction of all do not exceed.
func (h *histogram) quantile(fraction float64) time.Duration {
	var total int64
	for i := range h {
		total += h[i].Load()
	}
	rank := int64(math.Ceil(fraction * float64(total)))
	for i := range h {
		if rank -= h[i].Load(); rank <= 0 {
			shift := max(0, i>>stepBits-1)
			return time.Duration(i-shift<<stepBits+1)<<shift - 1
		}
	}
	return 0
}
