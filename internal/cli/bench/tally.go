package bench

import (
	"slices"
	"sync"
	"time"
)

// maxGaps bounds a stream's memory. A late message from a gap that did not fit
// counts as one lost and one repeated.
const maxGaps = 256

// stream follows one publisher's messages at one subscriber.
type stream struct {
	next uint32
	gaps []gap
}

// gap is a run of sequence numbers that were skipped, not including end.
type gap struct{ start, end uint32 }

type arrival int

const (
	inOrder arrival = iota
	late
	repeat
)

func (s *stream) accept(sequence uint32) arrival {
	if sequence >= s.next {
		s.remember(gap{s.next, sequence})
		s.next = sequence + 1
		return inOrder
	}
	for i, g := range s.gaps {
		if g.start <= sequence && sequence < g.end {
			s.gaps = slices.Delete(s.gaps, i, i+1)
			s.remember(gap{g.start, sequence})
			s.remember(gap{sequence + 1, g.end})
			return late
		}
	}
	return repeat
}

func (s *stream) remember(g gap) {
	if g.start < g.end && len(s.gaps) < maxGaps {
		s.gaps = append(s.gaps, g)
	}
}

// tally is what one subscriber has seen.
type tally struct {
	trial *Trial

	mu                      sync.Mutex
	streams                 []stream // by publisher
	distinct                int64    // with the warm-up
	expected                int64    // what distinct will come to, known once the publishers are done
	repeated, late, damaged int64
	finished                time.Duration // on the trial's clock
}

func (t *tally) handle(payload []byte) {
	trial := t.trial
	h, ok := parsePayload(payload, trial.blank)
	t.mu.Lock()
	defer t.mu.Unlock()
	if !ok || int(h.publisher) >= len(t.streams) || h.sequence >= trial.end {
		t.damaged++
		return
	}
	switch t.streams[h.publisher].accept(h.sequence) {
	case repeat:
		t.repeated++
		return
	case late:
		t.late++
	}
	t.distinct++
	if h.stamp != 0 {
		t.finished = trial.clock()
		trial.latencies.add((t.finished - h.stamp) & stampMask)
	}
	if t.distinct == t.expected {
		trial.done <- struct{}{}
	}
}

// expect has the subscriber report once it has so many messages.
func (t *tally) expect(messages int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.expected = messages; t.distinct >= messages {
		t.trial.done <- struct{}{}
	}
}

func (t *tally) progress() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.distinct
}

// addTo adds this subscriber's counts to r, given how many messages were published in all.
func (t *tally) addTo(r *Result, published int64, began time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delivered := t.distinct - t.trial.warmUps()
	r.Delivered += delivered
	r.Lost += max(0, published-delivered)
	r.Repeated += t.repeated
	r.OutOfOrder += t.late
	r.Damaged += t.damaged
	r.Elapsed = max(r.Elapsed, t.finished-began)
}
