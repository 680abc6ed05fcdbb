package interop

import (
	"context"
	"fmt"
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/codec/mhp"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// chat is a topic that every front can name.
const chat = "tag/chat"

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func allFronts() broker.Config {
	const free = testbroker.AnyPort
	return broker.Config{MQTT: free, MQTTSN: free, MHP: free, Tags: free}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// front makes clients of one protocol. A subscriber is in place when it is returned.
type front struct {
	name       string
	publisher  func(*testing.T, *testbroker.Broker) (publish func(payload string))
	subscriber func(*testing.T, *testbroker.Broker) (expect func(payload string))
}

var fronts = []front{
	{"native", nativePublisher, nativeSubscriber},
	{"mqtt", pahoPublisher, pahoSubscriber},
	{"mqtt-sn", sensorPublisher, sensorSubscriber},
	{"mhp", mhpPublisher, mhpSubscriber},
	{"tags", tagPublisher, tagSubscriber},
}

func TestEveryFrontReachesEveryOther(t *testing.T) {
	for _, from := range fronts {
		for _, to := range fronts {
			t.Run(from.name+" to "+to.name, func(t *testing.T) {
				t.Parallel()
				b := testbroker.Start(t, allFronts())
				expect, publish := to.subscriber(t, b), from.publisher(t, b)
				for i := range 20 {
					publish(fmt.Sprintf("message %d #chat", i))
				}
				for i := range 20 {
					expect(fmt.Sprintf("message %d #chat", i))
				}
			})
		}
	}
}

func nativePublisher(t *testing.T, b *testbroker.Broker) func(string) {
	c := b.Client(client.Config{})
	return func(payload string) { must(t, c.Publish(testbroker.Context(t), chat, []byte(payload))) }
}

func nativeSubscriber(t *testing.T, b *testbroker.Broker) func(string) {
	c := b.Client(client.Config{})
	must(t, c.Subscribe(testbroker.Context(t), chat))
	return func(payload string) {
		if m := testbroker.Take(t, c, 1)[0]; m.Topic != chat || string(m.Payload) != payload {
			t.Fatalf("got %s %q, want %q", m.Topic, m.Payload, payload)
		}
	}
}

func pahoPublisher(t *testing.T, b *testbroker.Broker) func(string) {
	c := dialPaho(t, pahoOptions(b))
	return func(payload string) { await(t, c.Publish(chat, 1, false, payload)) }
}

func pahoSubscriber(t *testing.T, b *testbroker.Broker) func(string) {
	c := dialPaho(t, pahoOptions(b))
	await(t, c.Subscribe(chat, 2, nil))
	return func(payload string) {
		if m := c.next(); m.Topic() != chat || string(m.Payload()) != payload || m.Qos() != 1 {
			t.Fatalf("got %s %q at QoS %d, want %q at QoS 1", m.Topic(), m.Payload(), m.Qos(), payload)
		}
	}
}

func mhpFrame(t *testing.T, payload string) string {
	frame, err := mhp.AppendPublish(nil, chat, []byte(payload))
	must(t, err)
	return string(frame)
}

var mhpOK = string(mhp.AppendOK(nil))

func mhpPublisher(t *testing.T, b *testbroker.Broker) func(string) {
	c := streamtest.Dial(t, b.Addrs().MHP)
	return func(payload string) { c.Send(mhpFrame(t, payload)).Expect(mhpOK) }
}

func mhpSubscriber(t *testing.T, b *testbroker.Broker) func(string) {
	c := streamtest.Dial(t, b.Addrs().MHP).Send("\x01\x00\x0d\x03tim\x08" + chat).Expect(mhpOK)
	return func(payload string) { c.Expect(mhpFrame(t, payload)).Send(mhpOK) }
}

func tagPublisher(t *testing.T, b *testbroker.Broker) func(string) {
	c := streamtest.Dial(t, b.Addrs().Tags)
	return func(payload string) { c.Send(payload + "\n") }
}

func tagSubscriber(t *testing.T, b *testbroker.Broker) func(string) {
	c := streamtest.Dial(t, b.Addrs().Tags).Send("+chat\n").Expect("subscribed +chat\n")
	return func(payload string) { c.Expect(payload + "\n") }
}

// sensor is an MQTT-SN client.
type sensor struct {
	net.Conn
	t *testing.T
}

func dialSensor(t *testing.T, b *testbroker.Broker, name string) sensor {
	conn, err := net.Dial("udp", b.Addrs().MQTTSN)
	must(t, err)
	s := sensor{conn, t}
	t.Cleanup(func() {
		s.send("\x18") // DISCONNECT
		conn.Close()
	})
	s.send("\x04\x04\x01\x00\x3c" + name) // CONNECT
	s.receive(0x05)
	return s
}

func (s sensor) send(message string) {
	_, err := s.Write(append([]byte{byte(1 + len(message))}, message...))
	must(s.t, err)
}

// receive returns the body of the next message, which must be of this type.
func (s sensor) receive(kind byte) string {
	must(s.t, s.SetReadDeadline(time.Now().Add(streamtest.Patience)))
	datagram := make([]byte, 255)
	n, err := s.Read(datagram)
	if err != nil || datagram[1] != kind {
		s.t.Fatalf("got %q, %v; want the type %#x", datagram[:n], err, kind)
	}
	return string(datagram[2:n])
}

func sensorPublisher(t *testing.T, b *testbroker.Broker) func(string) {
	s := dialSensor(t, b, "publisher")
	s.send("\x0a\x00\x00\x00\x01" + chat) // REGISTER
	topicID, messageID := s.receive(0x0b)[:2], byte(1)
	return func(payload string) {
		messageID++
		ids := topicID + string([]byte{0, messageID})
		s.send("\x0c\x20" + ids + payload) // PUBLISH at QoS 1
		if ack := s.receive(0x0d); ack != ids+"\x00" {
			t.Fatalf("got the PUBACK %q", ack)
		}
	}
}

func sensorSubscriber(t *testing.T, b *testbroker.Broker) func(string) {
	s := dialSensor(t, b, "subscriber")
	s.send("\x12\x00\x00\x01" + chat) // SUBSCRIBE at QoS 0
	topicID := s.receive(0x13)[1:3]
	return func(payload string) {
		if body := s.receive(0x0c); body[1:3] != topicID || body[5:] != payload {
			t.Fatalf("got %q, want %q", body, payload)
		}
	}
}

func TestKillEndsRunAndEveryConnection(t *testing.T) {
	b, err := broker.Listen(broker.Config{Listen: testbroker.AnyPort, Tags: testbroker.AnyPort, TagsAllowKill: true})
	must(t, err)
	ctx := testbroker.Context(t)
	ended := make(chan error, 1)
	go func() { ended <- b.Run(ctx) }()
	bystander := streamtest.Dial(t, b.Addrs().Tags).Send("+a\n").Expect("subscribed +a\n")
	streamtest.Dial(t, b.Addrs().Tags).Send("last words #a\n##kill\n##kill\n").ExpectEnd()
	bystander.Expect("last words #a\n").ExpectEnd()
	must(t, <-ended)
	must(t, context.Cause(ctx))
}
