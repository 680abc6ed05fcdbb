package spool

import (
	"context"
	"log/slog"
)

// recordBytes is about what a queued record takes beside its strings.
const recordBytes = 512

// Spooled is a handler that never waits, because it writes to an Output.
type Spooled interface {
	slog.Handler
	Output() Output
}

// Logger returns a logger whose records reach log through a queue, or log itself
// if it has one. A nil log is silent. What is logged must not change afterwards.
func Logger(log *slog.Logger) (*slog.Logger, Output) {
	next := slog.DiscardHandler
	if log != nil {
		next = log.Handler()
	}
	if spooled, ok := next.(Spooled); ok {
		return log, spooled.Output()
	}
	q := &queue[record]{
		size:  func(r record) int { return r.size },
		write: func(r []record) error { return r[0].handler.Handle(r[0].ctx, r[0].Record) },
	}
	log = slog.New(handler{next, q})
	q.ReportTo(log, "log")
	return log, q
}

type record struct {
	slog.Record
	ctx     context.Context
	handler slog.Handler
	size    int
}

type handler struct {
	slog.Handler
	queue *queue[record]
}

func (h handler) Output() Output { return h.queue }

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	size := recordBytes + len(r.Message)
	for attr := range r.Attrs {
		if attr.Value.Kind() == slog.KindString {
			size += len(attr.Value.String())
		}
	}
	h.queue.push(record{r.Clone(), context.WithoutCancel(ctx), h.Handler, size})
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}
