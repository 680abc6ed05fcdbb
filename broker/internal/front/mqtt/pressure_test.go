package mqtt

import (
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// tight lets a queue hold one message, and never calls a subscriber too slow.
var tight = route.Config{Limits: route.Limits{Queue: 1, Stall: time.Hour}}

func TestHeldPublisherStillHasItsAcknowledgementsRead(t *testing.T) {
	s := start(t, tight)
	c := s.subscriber("t", 2)
	c.Send(publish(qos2, 1, "t", "a") + publish(qos1, 2, "t", "b") + publish(qos1, 3, "t", "c")).
		Expect(pubrec(1) + publish(qos2, 1, "t", "a"))
	c.Send(pubrel(1) + ping + pubrec(1)).Expect(pong + pubrel(1))
	c.Send(pubcomp(1)).Expect(puback(2) + publish(qos1, 2, "t", "b"))
	c.Send(puback(2)).Expect(puback(3) + pubcomp(1) + publish(qos1, 3, "t", "c"))
}

func TestHeldPublisherIsNotTimedOut(t *testing.T) {
	t.Parallel()
	s := start(t, tight)
	peer := s.Peer("t")
	c := s.Dial().Send(connect(clean, 1, "held") + publish(qos1, 1, "t", "a") + publish(qos1, 2, "t", "b")).Expect(accepted + puback(1))
	s.Dial().Send(connect(clean, 1, "silent")).Expect(accepted).ExpectEnd()
	c.ExpectSilence()
	peer.Expect("t", "a")
	c.Expect(puback(2))
}

func TestHeldInputOutlivesItsClient(t *testing.T) {
	const count = 1000
	s := start(t, tight)
	peer := s.Peer("#")
	input := connect(clean|withWill, 0, "id", "will", "gone")
	for i := range count {
		input += publish(qos1, i+1, "t", strconv.Itoa(i))
	}
	s.Dial().Send(input + disconnect).Close()
	for i := range count {
		peer.Expect("t", strconv.Itoa(i))
	}
	s.Until("it has left in good order", func(s route.Stats) bool { return s.Closes[route.Goodbye] == 1 })
}

func TestStuckSubscriberHoldsNobodyUpForLong(t *testing.T) {
	t.Parallel()
	const count = 600
	for _, qos := range []byte{0, 1} {
		s := start(t, route.Config{Limits: route.Limits{Queue: 256 << 10, Stall: time.Second}})
		s.subscriber("t", qos)
		reader, publisher := s.subscriber("t", 0), s.client()
		payload := strings.Repeat("x", 20_000)
		sent := make(chan error, 1)
		go func() {
			_, err := io.WriteString(publisher, strings.Repeat(publish(qos1, 1, "t", payload), count))
			sent <- err
		}()
		for range count {
			reader.Expect(publish(0, 0, "t", payload))
		}
		publisher.Expect(strings.Repeat(puback(1), count))
		if err, closes := <-sent, s.Router.Stats().Closes; err != nil || closes[route.TooSlow] != 1 {
			t.Errorf("QoS %d: %v; closes by reason: %v", qos, err, closes)
		}
	}
}

func TestHalfReceivedMessagesShareTheMemoryLimit(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Memory: 4 << 20, Stall: 300 * time.Millisecond}})
	message := publish(qos1, 1, "t", strings.Repeat("x", 600_000))
	claimant, idler := s.client().Send(message[:100]), s.client().Send(message[:20_000])
	s.Until("it is accounted for", func(s route.Stats) bool { return s.QueuedBytes == int64(len(message)) })
	s.client().Send(message).Expect(puback(1))
	idler.ExpectEnd()
	claimant.ExpectSilence()
	s.Until("nothing is reserved", drained)
}

func TestSteadyFlowAllocatesNothingForEachMessage(t *testing.T) {
	s := start(t, route.Config{})
	message := publish(qos1, 1, "t", "21.4")
	checkSteadyFlow(t, s.client(), s.subscriber("t", 1), message, len(message))

	properties := user("unit", "C") + messageExpiry(60)
	subscriber := s.client5("subscriber", "").Send(subscribe5("u", 1, "\x0b\x01")).Expect(suback5(1))
	checkSteadyFlow(t, s.client5("publisher", ""), subscriber,
		publish5(qos1, 1, "u", properties+alias(1), "21.4"), len(publish5(qos1, 1, "u", properties+"\x0b\x01", "21.4")))
}

// checkSteadyFlow sends a message many times. It arrives with the size given.
func checkSteadyFlow(t *testing.T, publisher, subscriber *streamtest.Client, message string, size int) {
	const count = 1000
	messages := []byte(strings.Repeat(message, count))
	inbox, acks := make([]byte, count*size), []byte(strings.Repeat(puback(1), count))
	must := func(_ int, err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	allocations := testing.AllocsPerRun(200, func() {
		must(publisher.Write(messages))
		must(io.ReadFull(publisher, acks))
		must(io.ReadFull(subscriber, inbox))
		for i := range count {
			copy(acks[i*ackSize+2:][:2], inbox[i*size+5:])
		}
		must(subscriber.Write(acks))
	})
	// Some go to filling the pools, which the race detector keeps emptying.
	if allocations > count/20 {
		t.Errorf("%v allocations for %d messages", allocations, count)
	}
}

func TestClientThatFloodsItselfLosesNothing(t *testing.T) {
	const count, inFlight = 10_000, 1000
	s := start(t, route.Config{Limits: route.Limits{Queue: 10_000, Stall: time.Hour}})
	c := s.subscriber("t", 1)
	for sent, confirmed, received := 0, 0, 0; confirmed < count || received < count; {
		for ; sent < min(count, confirmed+inFlight); sent++ {
			c.Send(publish(qos1, sent+1, "t", number(sent)))
		}
		if first := c.Take(1); first == puback(0)[:1] {
			confirmed++
			c.Expect(puback(confirmed)[1:])
		} else {
			c.Expect(publish(qos1, received+1, "t", number(received))[1:]).Send(puback(received + 1))
			received++
		}
	}
}

func TestATakeoverWaitsForInputThatIsHeldBack(t *testing.T) {
	s := start(t, tight)
	peer := s.Peer("#")
	hello := connect(clean|withWill, 0, "id", "will", "gone")
	s.Dial().Send(hello + publish(0, 0, "t", "a") + publish(0, 0, "t", "b") + disconnect).Expect(accepted)
	next := s.Dial().Send(hello + publish(0, 0, "t", "c")).ExpectSilence()
	for _, payload := range []string{"a", "b", "c"} {
		peer.Expect("t", payload)
	}
	next.Expect(accepted)
}

func TestATakeoverEndsAConnectionThatNeverRests(t *testing.T) {
	t.Parallel()
	s := start(t, route.Config{Limits: route.Limits{Queue: 1, Stall: time.Millisecond}})
	old := s.Dial().Send(connect(clean, 0, "id")).Expect(accepted)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for pings, err := strings.Repeat(ping, 1<<16), error(nil); err == nil; { // and it reads no answer
			_, err = io.WriteString(old, pings)
		}
	}()
	s.Dial().Send(connect(clean, 0, "id")).Expect(accepted)
	<-ended
}

func TestMessagesPassASubackRatherThanHoldAPublisherBack(t *testing.T) {
	const count = 9000 // each filter looks at each topic, which takes far longer than the rest of the test
	s := start(t, tight)
	peer, filters := s.Peer(), number(9)
	for i := range count {
		if err := peer.Publish(time.Now(), &route.Publication{Topic: []byte("r/" + strconv.Itoa(i)), Payload: []byte("x"), Retain: true}); err != nil {
			t.Fatal(err)
		}
		filters += field("r/+/"+strconv.Itoa(i)) + "\x00"
	}
	reader := s.subscriber("t", 0).Send(frame(0x82, filters))
	s.Until("it has asked", func(s route.Stats) bool { return s.Subscriptions == count+1 })
	s.client().Send(publish(qos1, 1, "t", "a") + publish(qos1, 2, "t", "b")).Expect(puback(1) + puback(2))
	reader.Expect(publish(0, 0, "t", "a") + publish(0, 0, "t", "b"))
}
