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
	f.Fuzz(func(t *testing.T, input string) { checkLeavesNothing(t, connect(clean, 0, ""), accepted, input) })
}

// FuzzSession5 is FuzzSession for MQTT 5.
func FuzzSession5(f *testing.F) {
	f.Add(subscribe5("#", 2|keepRetain, "\x0b\x01") + publish5(qos2, 1, "t", alias(1)+user("k", "v"), "m") + publish5(0, 0, "", alias(1), "") + frame(0x50, number(1)+"\x80") + withWill5)
	f.Add(subscribe5("$share/g/+", 1, "") + publish5(qos1|retain, 1, "t", messageExpiry(1), "m") + publish5(qos1, 2, "$SYS/t", "", "") + frame(0xa2, number(3)+list("")+field("+")))
	f.Fuzz(func(t *testing.T, input string) {
		checkLeavesNothing(t, connect5(clean, aliasesUpTo(1)+receiveAtMost(2)+packetsUpTo(100), "id", ""), accepted5(0), input)
	})
}

func checkLeavesNothing(t *testing.T, greeting, welcome, input string) {
	s, dial := streamtest.Piped(t, Front(Options{}))
	c := dial().Send(greeting).Expect(welcome)
	_, _ = io.WriteString(c, input) // a violation may end it early
	c.Close()
	s.Until("nothing is left", func(s route.Stats) bool { return s.Sessions+s.Subscriptions == 0 && drained(s) })
}
