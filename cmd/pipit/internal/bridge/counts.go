package bridge

import (
	"errors"
	"log/slog"

	"github.com/pipit-iot/pipit/client"
)

// counts are what became of the messages of one direction.
type counts struct{ copied, late, expired, refused, lost uint64 }

func (c counts) LogValue() slog.Value {
	return slog.GroupValue(slog.Uint64("copied", c.copied), slog.Uint64("late", c.late),
		slog.Uint64("expired", c.expired), slog.Uint64("refused", c.refused), slog.Uint64("lost", c.lost))
}

// conclude ends the way of a message from this side. The log names the other, where it ended.
func (s *side) conclude(m *message, refusal error) {
	switch log, c := s.other.log, &s.counts; {
	case errors.Is(refusal, client.ErrExpired):
		c.expired++
		log.Info("a message expired", "topic", m.topic, "total", c.expired)
	case refusal != nil:
		c.refused++
		log.Warn("a message was refused", "topic", m.topic, "cause", refusal, "total", c.refused)
	case m.late:
		c.late++
		log.Warn("a message is older than --max-age", "topic", m.topic, "sent_to", s.other.ownTopic("late/"+m.topic), "total", c.late)
	default:
		c.copied++
	}
	s.bytes -= m.size
	m.finish()
}

// lose counts messages of this side that the other will never be offered.
func (s *side) lose(count uint64, cause string) {
	s.counts.lost += count
	s.log.Warn("messages lost", "count", count, "cause", cause, "total", s.counts.lost)
}

// loseVolatile counts what ends with the bridge.
func (s *side) loseVolatile() {
	var count uint64
	for i := range s.other.waiting.Len() {
		if (*s.other.waiting.At(i)).volatile {
			count++
		}
	}
	if count > 0 {
		s.lose(count, "they came at QoS 0, and the bridge stopped before the other side had acknowledged them")
	}
}
