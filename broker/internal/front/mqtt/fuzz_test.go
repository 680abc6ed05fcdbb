package mqtt

import (
	"io"
	"testing"

	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// FuzzSession checks that whatever a client sends, nothing of it stays behind.
func FuzzSession(f *testing.F) {
	f.Add(subscribe("#", 2) + publish(qos2, 1, "t", "m") + pubrel(1) + pubrec(1) + pubcomp(1) + disconnect)
	f.Add(subscribe("+", 1) + publish(qos1|retain, 1, "t", "m") + puback(1) + frame(0xa2, number(3)+field("+")) + ping)
	f.Fuzz(func(t *testing.T, input string) {
		s, dial := streamtest.Piped(t, Front(Options{}))
		c := dial().Send(connect(clean, 0, "")).Expect(accepted)
		_, _ = io.WriteString(c, input) // a violation may end it early
		c.Close()
		s.Until("nothing is left", func(s route.Stats) bool { return s.Sessions+s.Subscriptions == 0 && drained(s) })
	})
}
