package bench

import (
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func TestNativeSessionsCarryALoadOverABadLink(t *testing.T) {
	relay, err := simnet.Listen(simnet.Config{
		To: testbroker.Start(t, broker.Config{}).Addr, Faults: simnet.Faults{Loss: 0.1, Duplicate: 0.1, Reorder: 0.1}, Seed: 1,
	})
	if err != nil {
		t.Fatal(err)
	}
	defer relay.Close()
	sessions := Native{Config: client.Config{Broker: relay.Addr(), Name: "load", Window: 16, Persistent: true}}
	load := DefaultLoad()
	load.Publishers, load.Subscribers, load.Messages, load.Topics, load.Idle, load.Filters = 2, 3, 2000, 5, 2, 10
	if r, err := runOn(t, sessions.Dial, load); err != nil || r.Delivered != 12000 || r.P50 <= 0 || sessions.Resends() == 0 {
		t.Fatalf("%+v, %d resends, %v", r, sessions.Resends(), err)
	}
}
