package commands

import (
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// sizes notes the size of each write.
type sizes struct {
	seen []int
	err  error
}

func (s *sizes) Write(p []byte) (int, error) {
	s.seen = append(s.seen, len(p))
	return len(p), s.err
}

func TestOnlyAFloodIsGatheredAndOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &sizes{}
		g := &gatherer{w: out}
		for _, size := range []int{20, 1000, 1000, 20, 1000} {
			_, _ = g.Write(make([]byte, size))
		}
		if want := []int{20, 2020}; !slices.Equal(out.seen, want) {
			t.Errorf("wrote %v, want %v", out.seen, want)
		}
		g.mu.Lock()
		out.err = io.ErrClosedPipe
		g.mu.Unlock()
		time.Sleep(gatherTime)
		synctest.Wait()
		if _, err := g.Write(make([]byte, 1000)); !errors.Is(err, io.ErrClosedPipe) || !slices.Equal(out.seen, []int{20, 2020, 1000}) {
			t.Errorf("after the wait: %v, %v", out.seen, err)
		}
	})
}
