package config

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/spool"
)

const (
	repeatPeriod = 10 * time.Second
	repeatBurst  = 20  // lines with one level and message in a period
	maxLineKinds = 512 // further kinds of line share one allowance
)

// A lineKind leaves attributes out: a flood differs in its addresses and names.
type lineKind struct {
	level   slog.Level
	message string
}

// repeats counts the lines of the current period, and says when it ends how
// many were held back.
type repeats struct {
	out slog.Handler

	mu     sync.Mutex
	counts map[lineKind]int
	ends   time.Time
	timer  *time.Timer // runs only while there is something to report
}

func newRepeats(out slog.Handler) *repeats {
	return &repeats{out: out, counts: map[lineKind]int{}}
}

func (r *repeats) allow(kind lineKind) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now := time.Now(); !now.Before(r.ends) {
		r.report()
		r.ends = now.Add(repeatPeriod)
	}
	if _, known := r.counts[kind]; !known && len(r.counts) >= maxLineKinds {
		kind.message = "(various)"
	}
	r.counts[kind]++
	if r.counts[kind] <= repeatBurst {
		return true
	}
	if r.timer == nil {
		r.timer = time.AfterFunc(time.Until(r.ends), r.flush)
	}
	return false
}

func (r *repeats) flush() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.report()
}

func (r *repeats) report() {
	if r.timer != nil {
		r.timer.Stop()
		r.timer = nil
	}
	for kind, count := range r.counts {
		if count > repeatBurst {
			slog.New(r.out).Log(context.Background(), kind.level, "repeats suppressed", "of", kind.message, "count", count-repeatBurst)
		}
	}
	clear(r.counts)
}

// limitedHandler drops repeats, except at debug level: whoever asks for that wants every line.
type limitedHandler struct {
	slog.Handler
	repeats *repeats
	output  spool.Output
}

// Output makes it a spool.Spooled, so that the broker and the roles add no queue of their own.
func (h limitedHandler) Output() spool.Output { return h.output }

func (h limitedHandler) Handle(ctx context.Context, record slog.Record) error {
	if !h.Enabled(ctx, slog.LevelDebug) && !h.repeats.allow(lineKind{record.Level, record.Message}) {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedHandler{h.Handler.WithAttrs(attrs), h.repeats, h.output}
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	return limitedHandler{h.Handler.WithGroup(name), h.repeats, h.output}
}
