package cluster

import (
	"context"
	"sync"
)

// watermark is a number that only rises, and can be waited for.
type watermark struct {
	mu     sync.Mutex
	value  uint64
	raised chan struct{} // nil while nobody waits
}

func (g *watermark) get() uint64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.value
}

func (g *watermark) raise(to uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.value = to; g.raised != nil {
		close(g.raised)
		g.raised = nil
	}
}

func (g *watermark) await(ctx context.Context, least uint64) error {
	for {
		g.mu.Lock()
		if g.value >= least {
			g.mu.Unlock()
			return nil
		}
		if g.raised == nil {
			g.raised = make(chan struct{})
		}
		raised := g.raised
		g.mu.Unlock()
		select {
		case <-raised:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
