package native

import (
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/wire"
)

func TestALostAckIsRememberedWhileManyOtherSessionsEnd(t *testing.T) {
	for name, tt := range map[string]struct {
		limits  route.Limits
		goodbye bool
	}{
		"the others vanish":                    {},
		"they say goodbye, under a tiny limit": {route.Limits{Sessions: 10}, true},
	} {
		b := newBench(t, route.Config{Limits: tt.limits})
		sensor := wire.Options{Name: "sensor", Stream: 7, KeepAlive: time.Second}
		b.connect(1, 1, sensor).send(create, publish)
		for i := range uint64(20_000) {
			p := b.connect(2, 1, wire.Options{Name: "other", Stream: 100 + i})
			if p.send(create, publish); tt.goodbye {
				b.exchange(2, wire.Packet{Type: wire.TypeClose, Session: p.session}.Append(nil))
			}
		}
		b.collect(1)
		if accepted := b.connect(1, 2, sensor).welcome.Accepted; accepted != 1 {
			t.Errorf("%s: the sensor was told of %d accepted messages", name, accepted)
		}
		if kept := len(b.front.ended.byID); tt.goodbye && kept != minEnded+1 {
			t.Errorf("%s: %d ended sessions are kept", name, kept)
		}
		for due := b.front.Flush(); !due.IsZero(); due = b.front.Flush() {
			b.now = due
		}
		if kept := len(b.front.ended.byID) + len(b.front.ended.byStream); kept > 0 {
			t.Errorf("%s: %d entries never expire", name, kept)
		}
	}
}
