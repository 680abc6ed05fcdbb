package keep_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// These tests run whole brokers, with real clients.

// load is numbered messages from some publishers to one persistent subscriber,
// which fails the test unless it gets each once and in order.
type load struct {
	t        *testing.T
	received atomic.Int64
	finish   func()
}

func startLoad(t *testing.T, subscriber string, publishers ...string) *load {
	ctx, l := testbroker.Context(t), &load{t: t}
	dial := func(config client.Config) *client.Client {
		config.KeepAlive, config.Window = 500*time.Millisecond, 4
		c, err := client.Dial(ctx, config)
		must(t, err)
		t.Cleanup(c.Abort)
		return c
	}
	reader := dial(client.Config{Broker: subscriber, Name: "reader", Persistent: true})
	must(t, reader.Subscribe(ctx, "load/+"))
	reading, endReading := context.WithCancel(ctx)
	var (
		running  sync.WaitGroup
		stopping atomic.Bool
	)
	for i, addresses := range publishers {
		writer, topic := dial(client.Config{Broker: addresses, Persistent: i%2 == 0}), fmt.Sprint("load/", i)
		running.Go(func() {
			var err error
			for n := 0; err == nil && !stopping.Load(); n++ {
				if err = writer.Enqueue(ctx, topic, []byte(strconv.Itoa(n))); err == nil && n%100 == 0 {
					err = writer.Flush(ctx)
				}
			}
			if err == nil {
				err = writer.Publish(ctx, topic, []byte("end"))
			}
			if err != nil {
				t.Errorf("%s: %v", topic, err)
			}
		})
	}
	running.Go(func() {
		next, ended := map[string]int{}, 0
		err := reader.Receive(reading, func(m client.Message) error {
			if string(m.Payload) == "end" {
				if ended++; ended == len(publishers) {
					endReading()
				}
			} else if string(m.Payload) != strconv.Itoa(next[m.Topic]) {
				return fmt.Errorf("%s: got %s, want %d", m.Topic, m.Payload, next[m.Topic])
			}
			next[m.Topic]++
			l.received.Add(1)
			return nil
		})
		if ended < len(publishers) {
			t.Errorf("after %d messages: %v", l.received.Load(), err)
		}
	})
	l.finish = func() { stopping.Store(true); running.Wait(); endReading() }
	t.Cleanup(l.finish)
	return l
}

// flows waits for more messages than can have been under way.
func (l *load) flows() {
	l.t.Helper()
	target := l.received.Load() + 1500
	eventually(l.t, "messages flow", func() bool { return l.received.Load() >= target || l.t.Failed() })
}

// host is a broker whose clients and whose NATS can each be cut off.
type host struct {
	*testbroker.Broker
	nats    *link
	clients *simnet.Relay
}

func startHost(t *testing.T, s *server.Server, outage time.Duration) *host {
	h := &host{nats: newLink(t, s.Addr().String())}
	h.Broker = testbroker.Start(t, broker.Config{NATS: broker.NATS{URL: h.nats.url(), Lease: lease, Outage: outage}})
	var err error
	h.clients, err = simnet.Listen(simnet.Config{To: h.Addr})
	must(t, err)
	t.Cleanup(func() { h.clients.Close() })
	return h
}

func TestClientsFailOverWithNothingLostOrRepeated(t *testing.T) {
	for name, fault := range map[string]func(*host) (mend func()){
		"stopped":           func(h *host) func() { h.Stop(); return nil },
		"cut off from NATS": func(h *host) func() { return h.nats.cut() },
		"dead": func(h *host) func() {
			h.clients.SetDrop(func(simnet.Direction, []byte) bool { return true })
			return h.nats.cut()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startNATS(t)
			a, b := startHost(t, s, 2*lease), startHost(t, s, outage)
			both := fmt.Sprint(a.clients.Addr(), ",", b.Addr)
			l := startLoad(t, both, both, both, b.Addr)
			l.flows()
			mend := fault(a)
			l.flows()
			l.finish()
			if mend != nil {
				mend()
				must(t, a.Client(client.Config{}).Publish(testbroker.Context(t), "a", []byte("is back")))
			}
		})
	}
}

func TestLosingOneOfThreeNATSServersUnderLoad(t *testing.T) {
	t.Parallel()
	servers := startNATSCluster(t, 3)
	var brokers []string
	for _, s := range servers { // so that one loses its own server, whichever goes
		config := broker.NATS{URL: s.ClientURL(), Wait: patience, Outage: outage}
		brokers = append(brokers, testbroker.Start(t, broker.Config{NATS: config}).Addr)
	}
	l := startLoad(t, brokers[0], brokers...)
	l.flows()
	stream, err := plainClient(t, servers[0]).Stream(t.Context(), "PIPIT")
	must(t, err)
	info := stream.CachedInfo()
	if info.Config.Replicas != 3 {
		t.Errorf("the stream has %d replicas", info.Config.Replicas)
	}
	servers[slices.IndexFunc(servers, func(s *server.Server) bool { return s.Name() == info.Cluster.Leader })].Shutdown()
	l.flows()
	l.flows()
	l.finish()
}

func TestEveryFrontReachesTheOtherBroker(t *testing.T) {
	t.Parallel()
	shared := broker.NATS{URL: startNATS(t).ClientURL()}
	a := testbroker.Start(t, broker.Config{NATS: shared, MQTT: testbroker.AnyPort, MQTTSN: testbroker.AnyPort, Tags: testbroker.AnyPort})
	reader := testbroker.Start(t, broker.Config{NATS: shared}).Client(client.Config{})
	must(t, reader.Subscribe(t.Context(), "#"))

	mqtt := paho.NewClient(paho.NewClientOptions().AddBroker("tcp://" + a.Addrs().MQTT).SetClientID("mqtt").SetCleanSession(false))
	finish := func(token paho.Token) { token.Wait(); must(t, token.Error()) }
	finish(mqtt.Connect())
	finish(mqtt.Publish("from/mqtt", 2, false, "1"))
	mqtt.Disconnect(uint(patience.Milliseconds()))

	exchange := func(network, address string, dialogue ...string) {
		conn, err := net.Dial(network, address)
		must(t, err)
		defer conn.Close()
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		for answers := bufio.NewReader(conn); len(dialogue) > 0; dialogue = dialogue[2:] {
			_, err := conn.Write([]byte(dialogue[0]))
			must(t, err)
			answer := make([]byte, 1500)
			n, err := answers.Read(answer)
			if err != nil || !strings.HasPrefix(string(answer[:n]), dialogue[1]) {
				t.Fatalf("%q is answered by %q, %v", dialogue[0], answer[:n], err)
			}
		}
	}
	const connect, connAck = "\x08\x04\x04\x01\x00\x3csn", "\x03\x05\x00"
	exchange("udp", a.Addrs().MQTTSN, connect, connAck, connect, connAck, "\x08\x0c\x22sn\x00\x012", "\x07\x0dsn\x00\x01\x00")
	exchange("tcp", a.Addrs().Tags, "3 #x #y\n+z\n", "subscribed")

	var got []string
	must(t, reader.Publish(t.Context(), "end", nil))
	for _, m := range testbroker.Take(t, reader, 4) {
		got = append(got, m.Topic+"="+string(m.Payload))
	}
	if want := []string{"from/mqtt=1", "sn=2", "tag/x=3 #x #y", "end="}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNATSExcludesADataFolder(t *testing.T) {
	_, err := broker.Listen(broker.Config{Listen: testbroker.AnyPort, Data: t.TempDir(), NATS: broker.NATS{URL: newLink(t, "").url()}})
	if err == nil || !strings.Contains(err.Error(), "leave Config.Data out") {
		t.Errorf("got %v", err)
	}
}
