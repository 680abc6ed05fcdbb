package bridge

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// behindTCP puts a proxy before an MQTT site. While deaf is set, the broker hears nothing more on any connection that it sees.
func (s *site) behindTCP() (deaf *atomic.Bool) {
	listener, err := net.Listen("tcp", testbroker.AnyPort)
	must(s.t, err)
	address, deaf := strings.TrimPrefix(s.url, "mqtt://"), new(atomic.Bool)
	s.url = "mqtt://" + listener.Addr().String()
	var all sync.WaitGroup
	s.t.Cleanup(func() { listener.Close(); all.Wait() })
	pass := func(from, to net.Conn, drop *atomic.Bool) {
		defer to.Close()
		for buffer, dropped := make([]byte, 4096), false; ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			if dropped = dropped || drop.Load(); !dropped {
				_, _ = to.Write(buffer[:n]) // the other direction notices
			}
		}
	}
	all.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", address)
			if err != nil || deaf.Load() {
				near.Close()
			}
			if err == nil {
				all.Go(func() { pass(near, far, deaf) })
				all.Go(func() { pass(far, near, new(atomic.Bool)) })
			}
		}
	})
	return deaf
}

func TestAFarMQTTBrokerThatHearsNoAcknowledgementRepeatsNothing(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"mqtt", "mosquitto"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			local, remote := kinds["native"](t), kinds[kind](t)
			deaf, here, there := remote.behindTCP(), local.watch("in"), remote.watch("out", "bridge/b/state")
			b := start(t, local, remote, Config{Out: []string{"out"}, In: []string{"in"}, KeepAlive: 2 * time.Second})
			there.await("bridge/b/state online retained")
			deaf.Store(true)
			in, out := numbers("in", 200, 1), numbers("out", 200, 1)
			remote.publishAll(in)
			local.publishAll(out)
			b.logs("msg=disconnected side=remote")
			there.expect("bridge/b/state offline retained") // the will
			deaf.Store(false)
			there.expect("bridge/b/state online retained")
			there.expect(out...)
			remote.publish("in end")
			here.expect(append(in, "in end")...)
		})
	}
}

func TestMosquittosUpgradeKeepsQoS0WhileItIsStopped(t *testing.T) {
	t.Parallel()
	local, remote := mosquittoSite(t, testbroker.Reserve(t), "upgrade_outgoing_qos true\n"), kinds["native"](t)
	here, there := local.watch("t"), remote.watch("t")
	start(t, local, remote, Config{Out: []string{"t"}}).stops()
	local.mosquittoPub("", "-q", "0", "-t", "t", "-m", "1")
	here.expect("t 1")
	start(t, local, remote, Config{Out: []string{"t"}})
	there.expect("t 1")
}
