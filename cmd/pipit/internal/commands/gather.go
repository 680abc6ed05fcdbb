package commands

import (
	"io"
	"sync"
	"time"
)

const (
	// A write of about a full packet's lines suggests that more packets follow.
	floodWrite = 512
	gatherTime = 2 * time.Millisecond
)

// A gatherer joins the writes of a flood, so that whoever reads them is not woken
// for every packet. A short write, such as a lone message, goes out at once.
type gatherer struct {
	w io.Writer

	mu      sync.Mutex
	pending []byte
	timer   *time.Timer
	err     error
}

// Write may report the failure of an earlier one.
func (g *gatherer) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	first := len(g.pending) == 0
	if first && len(p) >= printBuffer && g.err == nil {
		return g.w.Write(p)
	}
	switch g.pending = append(g.pending, p...); {
	case len(p) < floodWrite || len(g.pending) >= printBuffer:
		g.write()
	case first && g.timer == nil:
		g.timer = time.AfterFunc(gatherTime, func() { _ = g.flush() })
	case first:
		g.timer.Reset(gatherTime)
	}
	return len(p), g.err
}

func (g *gatherer) flush() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.write()
	return g.err
}

func (g *gatherer) write() {
	if len(g.pending) > 0 && g.err == nil {
		_, g.err = g.w.Write(g.pending)
	}
	g.pending = g.pending[:0]
}
