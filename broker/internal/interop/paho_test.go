package interop

import (
	"strconv"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

type pahoClient struct {
	paho.Client
	t       *testing.T
	inbox   chan paho.Message
	resumed bool
}

func pahoOptions(b *testbroker.Broker) *paho.ClientOptions {
	return paho.NewClientOptions().AddBroker("tcp://" + b.Addrs().MQTT).SetAutoReconnect(false)
}

func dialPaho(t *testing.T, options *paho.ClientOptions) *pahoClient {
	t.Helper()
	c := &pahoClient{t: t, inbox: make(chan paho.Message, 1000)}
	c.Client = paho.NewClient(options.SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) { c.inbox <- m }))
	connected := c.Connect()
	await(t, connected)
	c.resumed = connected.(*paho.ConnectToken).SessionPresent()
	t.Cleanup(c.leave)
	return c
}

func (c *pahoClient) leave() { c.Disconnect(uint(streamtest.Patience.Milliseconds())) }

func (c *pahoClient) next() paho.Message {
	c.t.Helper()
	select {
	case m := <-c.inbox:
		return m
	case <-time.After(streamtest.Patience):
		c.t.Fatal("no message came")
		return nil
	}
}

func await(t *testing.T, token paho.Token) {
	t.Helper()
	if !token.WaitTimeout(streamtest.Patience) {
		t.Fatal("the broker did not answer")
	}
	must(t, token.Error())
}

func TestPahoSessionOutlivesTheBroker(t *testing.T) {
	const count = 300
	for _, qos := range []byte{1, 2} {
		b := testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort, Data: t.TempDir()})
		keeper := func() *pahoClient { return dialPaho(t, pahoOptions(b).SetClientID("keeper").SetCleanSession(false)) }
		first := keeper()
		await(t, first.Subscribe("t/#", qos, nil))
		first.leave()

		publisher := dialPaho(t, pahoOptions(b))
		var tokens []paho.Token
		for i := range count {
			tokens = append(tokens, publisher.Publish("t/x", qos, false, strconv.Itoa(i)))
		}
		for _, token := range tokens {
			await(t, token)
		}
		publisher.leave()
		b.Restart()

		second := keeper()
		if first.resumed || !second.resumed {
			t.Errorf("session present: %v, then %v", first.resumed, second.resumed)
		}
		await(t, second.Publish("t/x", qos, false, strconv.Itoa(count)))
		for i := range count + 1 {
			if m := second.next(); string(m.Payload()) != strconv.Itoa(i) || m.Qos() != qos {
				t.Fatalf("got %q at QoS %d, want %d at QoS %d", m.Payload(), m.Qos(), i, qos)
			}
		}
	}
}

// No client library can be stopped between the steps of QoS 2, so this spells them out.
func TestQoS2GoesOnFromEveryStepAfterARestart(t *testing.T) {
	const (
		connect, resumed = "\x10\x0d\x00\x04MQTT\x04\x00\x00\x00\x00\x01k", "\x20\x02\x01\x00"
		pubrec, pubrel   = "\x50\x02\x00\x01", "\x62\x02\x00\x01"
		pubcomp          = "\x70\x02\x00\x01"
		publish, repeat  = "\x34\x06\x00\x01t\x00\x01m", "\x3c\x06\x00\x01t\x00\x01m"
	)
	b := testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort, Data: t.TempDir()})
	c := streamtest.Dial(t, b.Addrs().MQTT).Send(connect + "\x82\x06\x00\x09\x00\x01t\x02").Expect("\x20\x02\x00\x00\x90\x03\x00\x09\x02")
	restart := func() *streamtest.Client {
		c.Close()
		b.Restart()
		c = streamtest.Dial(t, b.Addrs().MQTT)
		return c.Send(connect).Expect(resumed)
	}
	c.Send(publish).Expect(pubrec + publish)
	restart().Expect(repeat).Send(repeat + pubrec).Expect(pubrec + pubrel)
	restart().Expect(pubrel).Send(pubcomp + pubrel).Expect(pubcomp)
	restart().ExpectSilence().Send(publish).Expect(pubrec + "\x34\x06\x00\x01t\x00\x02m").Close()
}

func TestRetainedMessagesAndWillsCrossFronts(t *testing.T) {
	t.Parallel()
	b := testbroker.Start(t, allFronts())
	device := b.Client(client.Config{KeepAlive: time.Second, Will: &client.Will{Topic: "plug/status", Payload: []byte("offline")}})
	must(t, device.Publish(testbroker.Context(t), "plug/status", []byte("online"), client.Retain()))
	c := dialPaho(t, pahoOptions(b))
	await(t, c.Subscribe("+/status", 1, nil))
	device.Abort()
	if m := c.next(); string(m.Payload()) != "online" || !m.Retained() {
		t.Errorf("first: %q, retained %v", m.Payload(), m.Retained())
	}
	if m := c.next(); string(m.Payload()) != "offline" || m.Retained() {
		t.Errorf("second: %q, retained %v", m.Payload(), m.Retained())
	}
}
