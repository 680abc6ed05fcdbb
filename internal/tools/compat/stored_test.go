//go:build compat

package compat

import (
	"fmt"
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// A storedCase leaves something with one broker, and returns the check that another has it.
type storedCase func(t *testing.T, v version, b broker) storedCheck

type storedCheck func(t *testing.T, v version, b broker)

// The wills come last, so that their clients are still connected when the broker ends.
var storedCases = []struct {
	name  string
	leave storedCase
}{
	{"retained messages", leaveRetained},
	{"native backlog", leaveNativeBacklog},
	{"MQTT backlog and filters", leaveMQTTBacklog},
	{"queued retained message", leaveQueuedRetained},
	{"QoS 2", leaveQoS2},
	{"session's user", leaveOwnedSession},
	{"wills and ages", leaveWills},
}

func TestReleasedDataOpens(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		eachStore(t, func(t *testing.T, settings []string, end func(*process)) {
			settings = append(settings, "--users", openUsersFile(t, released))
			b := released.broker(t, settings...)
			var checks []storedCheck
			for _, c := range storedCases {
				checks = append(checks, c.leave(t, released, b))
			}
			end(b.process)
			b = today.broker(t, settings...)
			for i, check := range checks {
				t.Run(storedCases[i].name, func(t *testing.T) { check(t, today, b) })
			}
			b.stop()
		})
	})
}

// Clients that run on through an upgrade rely on what was stored of their serials.
func TestUpgradeUnderLoad(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		eachStore(t, func(t *testing.T, settings []string, end func(*process)) {
			const count = 5000
			settings = append(settings, "--listen", testbroker.Reserve(t))
			b := released.broker(t, settings...)
			common := []string{"--persistent", "--keepalive", "2s", "--timeout", timeout.String()}
			sub := released.start(t, b.pipit("sub", append(common, "--name", "sink", "--count", fmt.Sprint(count+1), "n")...)...).ready()
			pub := released.start(t, b.pipit("pub", append(common, "--name", "source", "--lines", "n")...)...)
			pub.send(numbers("", 0, count))
			sub.await(&sub.stdout, "n 100")
			end(b.process)
			today.broker(t, settings...)
			pub.send(numbers("", count, count+1))
			pub.succeed()
			equal(t, "the messages", sub.succeed(), numbers("n ", 0, count+1))
		})
	})
}

// eachStore runs test with each place to keep data, and each way for a broker to end.
func eachStore(t *testing.T, test func(t *testing.T, settings []string, end func(*process))) {
	folder := func(t *testing.T) []string { return []string{"--data", t.TempDir()} }
	for store, settings := range map[string]func(*testing.T) []string{"folder": folder, "stream": startNATS} {
		for ending, end := range map[string]func(*process){"stopped": (*process).stop, "crashed": (*process).kill} {
			t.Run(ending+" "+store, func(t *testing.T) {
				t.Parallel()
				test(t, settings(t), end)
			})
		}
	}
}

func leaveRetained(t *testing.T, v version, b broker) storedCheck {
	v.run(t, longMessage, b.pipit("pub", "--retain", "--file", "-", "file")...)
	c := b.session(t, connectPacket("retainer"), false)
	const odd = "retained/küche 1.5/*"
	for _, m := range [][2]string{{odd, "replaced"}, {odd, "\x00\xff"}, {"retained/cleared", "x"}, {"retained/cleared", ""}} {
		c.publish(1, message{m[0], m[1], 1, true})
	}
	c.leave()
	return func(t *testing.T, v version, b broker) {
		equal(t, "the file", v.run(t, "", b.pipit("sub", "--raw", "--count", "1", "file")...), longMessage)
		c := b.session(t, connectPacket("reader"), false)
		c.subscribe("retained/#", 2)
		c.expect(message{odd, "\x00\xff", 1, true})
		v.run(t, "", b.pipit("pub", "retained/end", "live")...)
		c.expect(message{"retained/end", "live", 1, false})
	}
}

func leaveNativeBacklog(t *testing.T, v version, b broker) storedCheck {
	read := func(t *testing.T, v version, b broker, count string) string {
		return v.run(t, "", b.pipit("sub", "--persistent", "--name", "archive", "--raw", "--count", count, "native/+")...)
	}
	v.start(t, b.pipit("sub", "--persistent", "--name", "archive", "native/+", "second/#")...).ready().stop()
	v.run(t, numbers("", 0, 5), b.pipit("pub", "--lines", "native/a")...)
	v.run(t, longMessage, b.pipit("pub", "--file", "-", "native/b")...)
	equal(t, "the start of the backlog", read(t, v, b, "2"), "01")
	return func(t *testing.T, v version, b broker) {
		v.run(t, "", b.pipit("pub", "second/filter", "end")...)
		equal(t, "the rest of the backlog", read(t, v, b, "5"), "234"+longMessage+"end")
	}
}

func leaveMQTTBacklog(t *testing.T, v version, b broker) storedCheck {
	c := b.session(t, connectPacket("plug"), false)
	c.subscribe("plug/+/set", 1)
	c.subscribe("quiet/#", 0)
	v.run(t, numbers("", 0, 4), b.pipit("pub", "--lines", "plug/1/set")...)
	numbered := func(n int) message { return message{"plug/1/set", fmt.Sprint(n), 1, false} }
	var ids []uint16
	for n := range 4 {
		ids = append(ids, c.expect(numbered(n)))
	}
	c.answer(packets.Puback, ids[0])
	c.answer(packets.Puback, ids[1])
	c.leave()
	v.run(t, "", b.pipit("pub", "plug/1/set", "4")...)
	return func(t *testing.T, v version, b broker) {
		v.run(t, "", b.pipit("pub", "quiet/a", "end")...)
		c := b.session(t, connectPacket("plug"), true)
		c.expectAgain(numbered(2), ids[2])
		c.expectAgain(numbered(3), ids[3])
		c.expect(numbered(4))
		c.expect(message{"quiet/a", "end", 0, false})
	}
}

// The session must keep its own copy, since the topic's retained message is replaced.
func leaveQueuedRetained(t *testing.T, v version, b broker) storedCheck {
	v.run(t, "", b.pipit("pub", "--retain", "setpoint", "first")...)
	c := b.session(t, connectPacket("valve"), false)
	c.subscribe("setpoint", 1)
	first := message{"setpoint", "first", 1, true}
	id := c.expect(first)
	c.leave()
	v.run(t, "", b.pipit("pub", "--retain", "setpoint", "second")...)
	return func(t *testing.T, _ version, b broker) {
		c := b.session(t, connectPacket("valve"), true)
		c.expectAgain(first, id)
		c.expect(message{"setpoint", "second", 1, false})
	}
}

func leaveQoS2(t *testing.T, _ version, b broker) storedCheck {
	named := func(payload string) message { return message{"meter", payload, 2, false} }
	sub, pub := b.session(t, connectPacket("billing"), false), b.session(t, connectPacket("meter"), false)
	sub.subscribe("meter", 2)
	pub.publish(7, named("released"))
	pub.answer(packets.Pubrel, 7)
	receive[*packets.PubcompPacket](pub)
	pub.publish(8, named("unreleased"))
	received, unanswered := sub.expect(named("released")), sub.expect(named("unreleased"))
	sub.answer(packets.Pubrec, received)
	receive[*packets.PubrelPacket](sub)
	sub.leave()
	pub.leave()
	return func(t *testing.T, _ version, b broker) {
		pub := b.session(t, connectPacket("meter"), true)
		pub.publish(8, named("unreleased")) // a repeat, as its id is still in use
		pub.publish(7, named("new"))
		sub := b.session(t, connectPacket("billing"), true)
		equal(t, "the PUBREL's id", receive[*packets.PubrelPacket](sub).MessageID, received)
		sub.expectAgain(named("unreleased"), unanswered)
		sub.expect(named("new"))
	}
}

func leaveOwnedSession(t *testing.T, _ version, b broker) storedCheck {
	b.session(t, login("private", "owner"), false).leave()
	return func(t *testing.T, _ version, b broker) {
		if _, ack := b.dial(t, connectPacket("private")); ack.ReturnCode == packets.Accepted {
			t.Error("an anonymous client was given a user's session")
		}
		b.session(t, login("private", "owner"), true)
	}
}

func leaveWills(t *testing.T, v version, b broker) storedCheck {
	v.start(t, "device", b.Listen, "native").ready().kill()

	connect := connectPacket("mqtt")
	connect.CleanSession, connect.Keepalive = true, 2
	connect.WillFlag, connect.WillTopic, connect.WillMessage, connect.WillQos, connect.WillRetain = true, "will/mqtt", []byte("gone"), 1, true
	b.session(t, connect, false)
	return func(t *testing.T, v version, b broker) {
		checkAged(t, v, b, "aged/native")
		for _, topic := range []string{"will/native", "will/mqtt"} {
			equal(t, "the will", v.run(t, "", b.pipit("sub", "--count", "1", topic)...), topic+" gone\n")
		}
	}
}
