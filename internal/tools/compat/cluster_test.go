//go:build compat

package compat

import (
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/nats-io/nats-server/v2/server"
)

// startNATS returns a broker's settings for a new NATS server.
func startNATS(t *testing.T) []string {
	s, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true,
		Username: "pipit", Password: password("pipit"),
	})
	must(t, err)
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	if !s.ReadyForConnections(timeout) {
		t.Fatal("NATS does not start")
	}
	return []string{"PIPIT_NATS_PASSWORD=" + password("pipit"), "--nats", s.ClientURL(), "--nats-user", "pipit", "--nats-lease", "3s"}
}

// A cluster is upgraded one broker at a time, which works while both have one data format.
func TestMixedCluster(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		for name, pair := range map[string][2]version{"to today's": {released, today}, "to the released": {today, released}} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				settings := append(startNATS(t), "--users", openUsersFile(t, released))
				from, to := pair[0].broker(t, settings...), pair[1].broker(t, settings...)
				t.Run("takeover", func(t *testing.T) { checkTakeover(t, released, from, to) })
				for _, c := range storedCases {
					t.Run(c.name, func(t *testing.T) { c.leave(t, pair[0], from)(t, pair[1], to) })
				}
			})
		}
	})
}

// checkTakeover moves a connected session there and back, with a message in flight
// that came through the other broker.
func checkTakeover(t *testing.T, v version, here, there broker) {
	c := here.session(t, connectPacket("mover"), false)
	c.subscribe("moving", 1)
	for _, payload := range []string{"out", "back"} {
		v.run(t, "", there.pipit("pub", "moving", payload)...)
		m := message{"moving", payload, 1, false}
		id := c.expect(m)
		next := there.session(t, connectPacket("mover"), true)
		if p, err := packets.ReadPacket(c.conn); err == nil {
			t.Fatalf("the connection that was taken over gets %v", p)
		}
		next.expectAgain(m, id)
		next.answer(packets.Puback, id)
		c, here, there = next, there, here
	}
}
