package bridge

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

// exchange sends a message each way and back. Whatever the bridge still had to copy or to echo comes before them.
func exchange(local, remote *site, here, there watcher, prefix string) {
	local.t.Helper()
	for range 2 {
		local.publish("t/x out")
		here.expect("t/x out")
		there.expect(prefix + "t/x out")
		remote.publish(prefix + "t/x in")
		there.expect(prefix + "t/x in")
		here.expect("t/x in")
	}
}

func TestOneFilterBothWaysNeverLoops(t *testing.T) {
	for name, prefix := range map[string]string{"plain": "", "with a prefix": "site/1/"} {
		t.Run(name, func(t *testing.T) {
			eachPair(t, func(t *testing.T, local, remote *site) {
				here, there := local.watch("t/#", "site/#"), remote.watch(prefix+"t/#", prefix+"site/#")
				config := both("#")
				config.Prefix = strings.TrimSuffix(prefix, "/")
				b := start(t, local, remote, config)
				exchange(local, remote, here, there, prefix)
				if b.stops("out.copied=2", "in.copied=2", "out.lost=0", "in.lost=0"); strings.Contains(b.log.String(), "WARN") {
					t.Error("it warned of something")
				}
			})
		})
	}
}

func TestRetainedMessagesCrossOnceAndClear(t *testing.T) {
	eachPair(t, func(t *testing.T, local, remote *site) {
		local.publish("t/here 1 retained")
		remote.publish("t/there 2 retained")
		here, there := local.watch("t/#"), remote.watch("t/#")
		b := start(t, local, remote, both("t/#"))
		here.expect("t/here 1 retained", "t/there 2 retained")
		there.expect("t/there 2 retained", "t/here 1 retained")
		remote.publish("t/here 3 retained", "t/here 3 retained")
		here.expect("t/here 3 retained", "t/here 3 retained")
		local.publish("t/there  retained")
		here.expect("t/there  retained")
		there.expect("t/here 3 retained", "t/here 3 retained", "t/there  retained")
		b.stops()

		start(t, local, remote, both("t/#"))
		exchange(local, remote, here, there, "")
		for _, s := range []*site{local, remote} {
			fresh := s.watch("t/here", "t/there", "end")
			s.publish("end .")
			fresh.expect("t/here 3 retained", "end .")
		}
	})
}

func TestBothBrokersEndWithTheSameRetainedMessage(t *testing.T) {
	eachPair(t, func(t *testing.T, local, remote *site) {
		local.publish("k local retained")
		remote.publish("k remote retained")
		here, there := local.watch("t/#"), remote.watch("t/#")
		b := start(t, local, remote, both("k", "t/#"))
		exchange(local, remote, here, there, "")
		b.logs("both brokers had a retained message")
		if a, b := roletest.Next(t, local.watch("k").messages), roletest.Next(t, remote.watch("k").messages); show(a) != show(b) {
			t.Errorf("one has %s, and the other %s", show(a), show(b))
		}
	})
}

func TestPropertiesExpiryAndAgeCross(t *testing.T) {
	described := client.Properties{ContentType: "text/plain", ResponseTopic: "back", User: []client.UserProperty{{Name: "z", Value: "1"}, {Name: "stop", Value: "now"}, {Name: "z", Value: "2"}}}
	eachPair(t, func(t *testing.T, local, remote *site) {
		start(t, local, remote, both("command/#"))
		for room, way := range map[string][2]*site{"command/out": {local, remote}, "command/in": {remote, local}} {
			from, w := way[0], way[1].watch(room)
			if from.pipit == nil {
				from.mosquittoPub("", strings.Fields("-t "+room+" -m go -D publish message-expiry-interval 1000 -D publish content-type text/plain -D publish response-topic back "+
					"-D publish user-property z 1 -D publish user-property stop now -D publish user-property z 2")...)
			} else {
				must(t, from.client.Publish(t.Context(), room, []byte("go"), client.WithProperties(described), client.Aged(20*time.Second), client.Expiry(1020*time.Second)))
			}
			m := w.expect(room + " go")
			if !reflect.DeepEqual(m.Properties, &described) || m.ExpiresIn < 940*time.Second || m.ExpiresIn > 1002*time.Second {
				t.Errorf("%s came with %+v, and %v left", room, m.Properties, m.ExpiresIn)
			}
			if native := strings.HasPrefix(local.url, "pipit") && strings.HasPrefix(remote.url, "pipit"); native && m.Age < 20*time.Second {
				t.Errorf("%s came %v old", room, m.Age)
			}
		}
	})
}

func TestOverlappingFiltersGiveOneCopy(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		local.publish("a/b kept retained")
		there := remote.watch("a/#")
		start(t, local, remote, Config{Out: []string{"a/b", "a/+", "+/b", "a/+"}})
		local.publish("a/b same", "a/b same", "a/c end")
		there.expect("a/b kept retained", "a/b same", "a/b same", "a/c end")
	})
}

func TestARemovedFilterIsUnsubscribed(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		there := remote.watch("old", "kept")
		start(t, local, remote, Config{Out: []string{"old", "kept"}}).stops()
		local.publish("old 1 retained", "kept 1")
		b := start(t, local, remote, Config{Out: []string{"kept"}})
		b.logs("unsubscribed")
		local.publish("old 2 retained", "kept 2")
		there.expect("kept 1", "kept 2")
		b.stops()
		// Only a subscription that is new brings the retained message.
		start(t, local, remote, Config{Out: []string{"old", "kept"}})
		there.expect("old 2 retained")
	})
}

func TestWhatComesWhileItIsStoppedIsKeptAndDated(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		local.publish("t/kept 1 retained")
		there, began := remote.watch("t/#"), time.Now()
		b := start(t, local, remote, both("t/#"))
		if m := there.expect("t/kept 1 retained"); (m.Age >= unknownAge) != strings.HasPrefix(local.url, "mqtt") {
			t.Errorf("the retained message came %v old", m.Age)
		}
		b.stops()
		backlog := numbers("t/n", 500, 1)
		local.publishAll(backlog)
		published := time.Now()
		time.Sleep(2500 * time.Millisecond) // the outage
		away := time.Since(published)
		start(t, local, remote, both("t/#"))
		if m := there.expect(backlog...); m.Age < away-tick || m.Age > time.Since(began)+tick {
			t.Errorf("after %v away, the backlog came %v old", away, m.Age)
		}
		for fresh := false; !fresh; {
			local.publish("t/now 1")
			fresh = there.expect("t/now 1").Age == 0
		}
	})
}

func TestEveryRestartFindsItsMarker(t *testing.T) {
	t.Parallel()
	local, remote := kinds["mqtt"](t), kinds["native"](t)
	there := remote.watch("t")
	start(t, local, remote, Config{Out: []string{"t"}}).stops()
	for range 30 {
		local.publish("t 1")
		b := start(t, local, remote, Config{Out: []string{"t"}})
		if m := there.expect("t 1"); m.Age >= unknownAge {
			t.Fatalf("the backlog came %v old", m.Age)
		}
		b.stops()
	}
}

func TestABadLinkLosesAndRepeatsNothing(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		remote.behind(simnet.Faults{Loss: 0.1, Duplicate: 0.05, Reorder: 0.1, Delay: 5 * time.Millisecond})
		here, there := local.watch("t/in"), remote.watch("t/out")
		b := start(t, local, remote, both("t/#"))
		out, in := numbers("t/out", 2000, 30), numbers("t/in", 2000, 30)
		remote.publishAll(in)
		local.publishAll(out)
		there.expect(out...)
		here.expect(in...)
		b.stops("out.lost=0", "in.lost=0")
	})
}

func TestManyMessagesShareARoundTrip(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		remote.behind(simnet.Faults{Delay: 150 * time.Millisecond})
		here, there := local.watch("in"), remote.watch("out")
		start(t, local, remote, Config{Out: []string{"out"}, In: []string{"in"}})
		// At 20 for each round trip, these would take longer than the test waits.
		out, in := numbers("out", 5000, 1), numbers("in", 5000, 1)
		remote.publishAll(in)
		local.publishAll(out)
		there.expect(out...)
		here.expect(in...)
	})
}

func TestItAcknowledgesOnlyWhatTheOtherSideHas(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		link, there := remote.behind(simnet.Faults{}), remote.watch("t")
		b := start(t, local, remote, Config{Out: []string{"t"}, KeepAlive: time.Second})
		link.SetFaults(simnet.Faults{Loss: 1})
		all := numbers("t", 100, 1)
		local.publishAll(all)
		b.logs("msg=disconnected side=remote")
		b.stops("out.copied=0")
		link.SetFaults(simnet.Faults{})
		start(t, local, remote, Config{Out: []string{"t"}})
		there.expect(all...)
	})
}

func TestStateFollowsBothSides(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		link := remote.behind(simnet.Faults{})
		here, there := local.watch("bridge/b/state"), remote.watch("far/bridge/b/state")
		b := start(t, local, remote, Config{Out: []string{"#"}, Prefix: "far/", KeepAlive: time.Second})
		for _, loss := range []float64{0, 1, 0} {
			link.SetFaults(simnet.Faults{Loss: loss})
			state := map[float64]string{0: online, 1: offline}[loss]
			here.await("bridge/b/state " + state + " retained")
			there.await("far/bridge/b/state " + state + " retained") // which during the cut is the will
		}
		b.stops("out.copied=0")
		local.watch("bridge/b/state").expect("bridge/b/state offline retained")
		remote.watch("far/bridge/b/state").expect("far/bridge/b/state offline retained")
	})
}

func TestAFullBacklogStopsNeitherTheSiteNorTheBridge(t *testing.T) {
	for name, mqtt := range map[string]string{"native": "", "mqtt": testbroker.AnyPort} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			local := pipitSite(t, broker.Config{MQTT: mqtt, Limits: broker.Limits{Backlog: 64 << 10, Stall: 300 * time.Millisecond}})
			remote := kinds["native"](t)
			link, there := remote.behind(simnet.Faults{}), remote.watch("t")
			b := start(t, local, remote, Config{Out: []string{"t"}})
			link.SetFaults(simnet.Faults{Loss: 1})
			all := numbers("t", 2000, 100)
			local.publishAll(all)
			b.logs("the bridge stays away")
			link.SetFaults(simnet.Faults{})
			there.expect(all[:100]...)
			if mqtt == "" {
				b.logs("messages lost")
			}
			// The rest of the oldest come in order, and then what is published once there is room.
			retry := time.NewTicker(100 * time.Millisecond)
			for last, ctx := 99, testbroker.Context(t); last >= 0; {
				select {
				case m := <-there.messages:
					at := slices.Index(all, show(m))
					if at >= 0 && at <= last {
						t.Fatalf("message %d came after %d", at, last)
					}
					last = at
				case <-retry.C:
					local.publish("t after")
				case <-ctx.Done():
					t.Fatal("nothing new came")
				}
			}
		})
	}
}

func TestTwoFullBacklogsDoNotWaitForEachOther(t *testing.T) {
	t.Parallel()
	for _, mqtt := range []string{"", testbroker.AnyPort} {
		small := broker.Config{MQTT: mqtt, Limits: broker.Limits{Backlog: 64 << 10, Stall: 300 * time.Millisecond}}
		local, remote := pipitSite(t, small), pipitSite(t, small)
		config := Config{Out: []string{"out"}, In: []string{"in"}}
		start(t, local, remote, config).stops()
		out, in := numbers("out", 1000, 100), numbers("in", 1000, 100)
		local.publishAll(out)
		remote.publishAll(in)
		here, there := local.watch("in"), remote.watch("out")
		launch(t, local, remote, config)
		here.expect(in[:100]...)
		there.expect(out[:100]...)
	}
}

func TestAFullBufferLeavesMessagesInTheBroker(t *testing.T) {
	t.Parallel()
	local, remote := mosquittoSite(t, testbroker.Reserve(t), ""), kinds["native"](t)
	link, there := remote.behind(simnet.Faults{}), remote.watch("t")
	b := start(t, local, remote, Config{Out: []string{"t"}, Buffer: 256 << 10})
	link.SetFaults(simnet.Faults{Loss: 1})
	all := numbers("t", 3000, 100) // more than Mosquitto's defaults would keep
	local.publishAll(all)
	b.logs("--buffer is full")
	local.mosquittoPub("", "-q", "0", "-t", "t", "-m", "volatile")
	b.logs("at QoS 0 while --buffer was full")
	link.SetFaults(simnet.Faults{})
	there.expect(all...)
	b.stops("out.copied=3000", "out.lost=1")
}

func TestQoS0WaitsOutACutInMemory(t *testing.T) {
	t.Parallel()
	local, remote := kinds["mosquitto"](t), kinds["native"](t)
	link, here, there := remote.behind(simnet.Faults{}), local.watch("t"), remote.watch("t")
	start(t, local, remote, Config{Out: []string{"t"}})
	link.SetFaults(simnet.Faults{Loss: 1})
	all := numbers("t", 200, 1)
	local.publishAll(all, "-q", "0")
	here.expect(all...)
	link.SetFaults(simnet.Faults{})
	there.expect(all...)
}

func TestWhatMosquittoDropsIsCounted(t *testing.T) {
	t.Parallel()
	local, remote := mosquittoSite(t, testbroker.Reserve(t), ""), kinds["native"](t)
	there := remote.watch("t")
	start(t, local, remote, Config{Out: []string{"t"}}).stops()
	all := numbers("t", 1200, 1)
	local.publishAll(all)
	b := start(t, local, remote, Config{Out: []string{"t"}})
	there.expect(all[:990]...) // markers may have taken a few of the 1,000 places
	b.logs("max_queued_messages")
	must(t, b.stop())
	if log := b.log.String(); !strings.Contains(log, "out.lost=20") {
		t.Errorf("want about 200 lost:\n%s", log)
	}
}

func TestTheLocalBrokersRestartHeals(t *testing.T) {
	t.Parallel()
	address := testbroker.Reserve(t)
	local, remote := mosquittoSite(t, address, ""), kinds["native"](t)
	there := remote.watch("t/#", "bridge/b/state")
	b := start(t, local, remote, both("t/#"))
	there.await("bridge/b/state online retained")
	local.kill()
	there.expect("bridge/b/state offline retained")
	remote.publish("t/meanwhile 1 retained")
	local = mosquittoSite(t, address, "")
	there.expect("t/meanwhile 1 retained", "bridge/b/state online retained")
	b.logs("has lost the bridge's session")
	here := local.watch("t/#")
	here.expect("t/meanwhile 1 retained")
	exchange(local, remote, here, there, "")
}

func TestAMosquittoThatKeepsItsSessionsRestartsWithoutALoop(t *testing.T) {
	t.Parallel()
	address := testbroker.Reserve(t)
	// It saves before it reads on, so the second of two messages finds the first on disk.
	settings := "persistence true\nautosave_on_changes true\nautosave_interval 1\npersistence_location " + t.TempDir() + "/\n"
	local, remote := mosquittoSite(t, address, settings), kinds["native"](t)
	link, there := remote.behind(simnet.Faults{}), remote.watch("t/#")
	b := start(t, local, remote, both("t/#"))
	link.SetFaults(simnet.Faults{Loss: 1})
	local.publish("t/a 1 retained", "t/a 2", "saved . retained")
	local.kill()
	b.logs("msg=disconnected side=local")
	local = mosquittoSite(t, address, settings)
	link.SetFaults(simnet.Faults{})
	there.expect("t/a 1 retained", "t/a 2")
	exchange(local, remote, local.watch("t/x"), there, "")
	local.publish("t/a 3 retained")
	there.expect("t/a 3 retained")
}

func TestAFailingDiskIsNoRefusal(t *testing.T) {
	t.Parallel()
	local, remote := kinds["native"](t), pipitSite(t, broker.Config{Data: t.TempDir()})
	link, there := remote.behind(simnet.Faults{}), remote.watch("t")
	b := start(t, local, remote, Config{Out: []string{"t"}})
	sent := make(chan struct{}, 1)
	link.SetDrop(func(way simnet.Direction, datagram []byte) bool {
		p, _ := wire.ParsePacket(datagram)
		if p.Type == wire.TypeClose && way == simnet.Down {
			datagram[wire.HeaderSize] = byte(wire.ReasonStorage)
		}
		drop := p.Type == wire.TypeData && way == simnet.Up && bytes.Contains(datagram, []byte("0000"))
		if drop {
			signal(sent)
		}
		return drop
	})
	all := numbers("t", 100, 10)
	local.publishAll(all)
	roletest.Next(t, sent)
	remote.pipit.Stop()
	b.logs(wire.ReasonStorage.String())
	link.SetDrop(nil)
	remote.pipit.Restart()
	there.expect(all...)
	b.stops("out.copied=100", "out.refused=0")
}

func TestAnOldOnReachesNoRelay(t *testing.T) {
	eachKind(t, func(t *testing.T, local *site) {
		remote := kinds["native"](t)
		relay, late := local.watch("cmnd/#"), local.watch("bridge/b/late/#")
		b := start(t, local, remote, Config{In: []string{"cmnd/#"}})
		for _, payload := range []string{"ON", "OFF"} {
			must(t, remote.client.Publish(t.Context(), "cmnd/plug/POWER", []byte(payload), client.Aged(time.Hour)))
		}
		remote.publish("cmnd/plug/POWER ON")
		relay.expect("cmnd/plug/POWER OFF", "cmnd/plug/POWER ON")
		if age := late.expect("bridge/b/late/cmnd/plug/POWER ON").Properties.User[0]; age.Name != "age" || !strings.HasPrefix(age.Value, "36") {
			t.Errorf("it came with %v", age)
		}
		b.stops("in.late=1")
	})
}

func TestAnOnThatWasUnderWayAtACutReachesNoRelay(t *testing.T) {
	t.Parallel()
	local, remote := kinds["native"](t), kinds["native"](t)
	link, there := remote.behind(simnet.Faults{}), remote.watch("t", "cmnd/#", "bridge/b/late/#")
	b := start(t, local, remote, Config{Out: []string{"t", "cmnd/#"}, KeepAlive: 2 * time.Second, MaxAge: 5 * time.Second})
	local.publish("t 0", "cmnd/plug/POWER OFF") // so that the topics have their ids
	there.expect("t 0", "cmnd/plug/POWER OFF")

	link.SetDrop(func(way simnet.Direction, _ []byte) bool { return way == simnet.Down })
	local.publish("t 1") // which arrives, but is not acknowledged
	there.expect("t 1")
	link.SetFaults(simnet.Faults{Loss: 1})
	local.publish("t 2", "cmnd/plug/POWER ON", "t 3")
	b.logs("msg=disconnected side=remote")
	b.logs("grew older than --max-age")
	local.publish("t 4")
	link.SetDrop(nil)
	link.SetFaults(simnet.Faults{})
	there.expect("t 2", "bridge/b/late/cmnd/plug/POWER ON", "t 3", "t 4")
}
