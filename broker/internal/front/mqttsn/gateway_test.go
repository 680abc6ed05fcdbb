package mqttsn

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// prefixes is a policy that gives anonymous clients the topics that begin so.
// With none, they are not let in.
type prefixes []string

func (prefixes) Authenticate(context.Context, route.Login) error { return nil }
func (prefixes) Credential(string) string                        { return "" }
func (p prefixes) MayPublish(name string) bool                   { return p.MayRead(name) }
func (p prefixes) MayReadAll(filter string) bool                 { return p.MaySubscribe(filter) }
func (prefixes) MayOperate() bool                                { return false }
func (prefixes) Quota() route.Quota                              { return route.Quota{} }
func (p prefixes) MaySubscribe(filter string) bool               { return p.MayRead(filter) }

func (p prefixes) MayRead(name string) bool {
	return slices.ContainsFunc(p, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

func (p prefixes) Rights(_, _ string) route.Rights {
	if len(p) == 0 {
		return nil
	}
	return p
}

func hello(name string, f flags) message {
	return message{kind: connect, flags: f, code: protocolID, data: []byte(name)}
}

func subscribed(t *testing.T, filter string, qos uint8) *world {
	w := newWorld(t)
	w.say(1, hello("c1", flagClean))
	w.say(1, message{kind: subscribe, flags: qosFlags(qos), id: 1, data: []byte(filter)})
	if got := w.take(); len(got) != 2 || got[1].code != accepted {
		t.Fatalf("subscribing got %v", got)
	}
	return w
}

func TestForgedSendersHoldBoundedState(t *testing.T) {
	w := subscribed(t, "down/x", 0)
	g := w.gateway
	g.maxSilent = 10
	for port := 2; port < 3*generationSize; port++ {
		w.say(port, hello(strconv.Itoa(port), flagWill))
		w.say(port, message{kind: pingReq})
	}
	for port := 2; port < 100; port++ {
		w.say(port, hello(strconv.Itoa(port), 0))
	}
	if n := max(len(g.handshakes.newer)+len(g.handshakes.older), len(g.unconnected.newer)+len(g.unconnected.older)); n > 2*generationSize {
		t.Errorf("%d peers are remembered", n)
	}
	if sessions := w.router.Stats().Sessions; len(g.named) != 11 || sessions != 12 {
		t.Errorf("%d clients and %d sessions are kept, want ten more than the real ones", len(g.named), sessions)
	}
	w.take()
	if w.say(1, message{kind: pingReq}); w.take()[0].kind != pingResp {
		t.Error("the real client was displaced")
	}
}

func TestALongQueueAtQoS0IsPacedAndInOrder(t *testing.T) {
	w := subscribed(t, "down/x", 0)
	for i := range 100 {
		w.publish("down/x", 0, false, []byte{byte(i)})
	}
	if w.settle(); len(w.sent) != burstMessages {
		t.Fatalf("the first burst has %d messages", len(w.sent))
	}
	w.wait(3 * burstInterval)
	got := w.take()
	for i := range 100 {
		if i >= len(got) || got[i].data[0] != byte(i) {
			t.Fatalf("message %d of %d is wrong", i, len(got))
		}
	}
}

func TestMessageIDsWrapAroundZero(t *testing.T) {
	if got := []uint16{messageID(1), messageID(65535), messageID(65536)}; !slices.Equal(got, []uint16{1, 65535, 1}) {
		t.Errorf("got %v", got)
	}
}

func TestAWildcardOutlastsTheTopicTable(t *testing.T) {
	w := subscribed(t, "down/#", 0)
	w.say(1, message{kind: register, id: 2, data: []byte("up/mine")})
	mine := w.take()[0].topicID
	w.gateway.names.limit = 4 << 10
	w.gateway.named["c1"].topics.last = math.MaxUint16 - 50
	for i := range 200 {
		name := fmt.Sprint("down/", i)
		w.publish(name, 0, false, nil)
		w.wait(burstInterval)
		offer := w.take()[0]
		w.say(1, message{kind: regAck, topicID: offer.topicID, id: offer.id})
		if id := offer.topicID; string(offer.data) != name || w.take()[0].topicID != id || id == 0 || id == math.MaxUint16 || id == mine {
			t.Fatalf("%s was offered as %+v", name, offer)
		}
	}
	if w.say(1, message{kind: publish, topicID: mine}); !slices.Equal(w.seen, []string{"up/mine "}) || w.gateway.names.used > 4<<10 {
		t.Errorf("the client's own id reached %q, and names take %d bytes", w.seen, w.gateway.names.used)
	}
	for i := range 50 {
		w.say(1, message{kind: register, id: 3, data: fmt.Append(nil, "up/", i)})
	}
	if got := w.take(); got[0].code != accepted || got[49].code != congestion {
		t.Errorf("registering without end got %+v, and at last %+v", got[0], got[49])
	}
}

func TestWaitingMessagesAreBoundedAndTheRestRefused(t *testing.T) {
	w := newWorld(t)
	w.limits.Queue, w.stalled = 1, true
	w.start()
	w.say(1, hello("c1", flagClean))
	w.take()
	for range 1 + maxWaiting + 3 {
		w.say(1, message{kind: publish, flags: predefinedTopic, topicID: 7})
	}
	if got := w.take(); len(got) != 3 || got[0].code != congestion {
		t.Errorf("got %+v, want three refusals", got)
	}
	w.stalled = false
	if w.settle(); len(w.seen) != 1+maxWaiting {
		t.Errorf("%d messages arrived", len(w.seen))
	}
}

func TestEveryMessageThatWaitedIsAcknowledged(t *testing.T) {
	const count = 3 * maxReplies
	for _, f := range []flags{0, flagRetain} { // a retained one also waits for the disk
		w := newWorld(t)
		w.limits.Queue, w.stalled = 1, true
		w.start()
		w.say(1, hello("c1", flagClean))
		w.take()
		for id := range uint16(count) {
			w.say(1, message{kind: publish, flags: f | predefinedTopic | qosFlags(1), topicID: 7, id: id + 1})
		}
		w.other.Unsubscribe(w.now, "up/#")
		w.stalled = false
		if w.settle(); len(w.sent) != count {
			t.Errorf("with flags %#x, %d of %d messages were acknowledged", f, len(w.sent), count)
		}
	}
}

func TestARepeatThatWaitsIsNotPassedOnAfterItsRelease(t *testing.T) {
	w := newWorld(t)
	w.limits.Queue, w.stalled = 1, true
	w.start()
	w.say(1, hello("c1", flagClean))
	first := message{kind: publish, flags: predefinedTopic | qosFlags(2), topicID: 7, id: 1, data: []byte("first")}
	w.say(1, first)
	w.say(1, message{kind: publish, flags: predefinedTopic, topicID: 7, data: []byte("second")})
	w.say(1, marked(first, true, flagDup))
	w.say(1, message{kind: pubRel, id: 1})
	w.stalled = false
	if w.settle(); !slices.Equal(w.seen, []string{"up/seven first", "up/seven second"}) || w.gateway.waiting.used != 0 {
		t.Errorf("%q arrived, and %d bytes count as waiting", w.seen, w.gateway.waiting.used)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for want, config := range map[string]Config{
		"id 0 is reserved":     {Predefined: map[uint16]string{0: "a"}},
		"id 65535 is reserved": {Predefined: map[uint16]string{65535: "a"}},
		"filters only":         {Predefined: map[uint16]string{1: "a/#"}},
		"1 and 2 are both":     {Predefined: map[uint16]string{1: "a", 2: "a"}},
		"retry time is -1s":    {Retry: -time.Second},
		"packet is 70000":      {MaxPacket: 70000},
	} {
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, script := range scenarios(f) {
		for _, datagram := range play(f, script).received {
			f.Add(datagram)
		}
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		_, inner := unwrap(datagram)
		m, err := parse(inner)
		if err != nil {
			return
		}
		again, err := parse(m.append(nil))
		m.data, again.data = append([]byte(nil), m.data...), append([]byte(nil), again.data...)
		if err != nil || !reflect.DeepEqual(m, again) {
			t.Errorf("% x is %+v, and then %+v, %v", datagram, m, again, err)
		}
	})
}

// FuzzGateway reads its input as steps, each an action byte, a length and a datagram.
func FuzzGateway(f *testing.F) {
	for _, script := range scenarios(f) {
		var steps []byte
		for _, datagram := range play(f, script).received {
			if len(datagram) < 256 {
				steps = append(append(steps, byte(len(steps))<<2, byte(len(datagram))), datagram...)
			}
		}
		f.Add(steps)
	}
	f.Fuzz(func(t *testing.T, steps []byte) {
		w := newWorld(t)
		w.gateway.config.QoSMinusOne, w.gateway.maxSilent = true, 2
		for input := bytes.NewBuffer(steps); input.Len() >= 2; {
			header := input.Next(2)
			action := header[0]
			w.receive(int(action&3), input.Next(int(header[1])))
			switch action >> 5 {
			case 1, 2:
				w.publish([]string{"down/x", "down/eight", "ab"}[action%3], action>>2%3, false, header)
			case 3:
				w.wait(time.Duration(action&31) * time.Second)
			case 4:
				w.disk.held = !w.disk.held
			}
		}
		checkNothingIsLeft(w)
		for _, datagram := range w.everSent {
			_, inner := unwrap(datagram)
			must(parse(inner))
		}
	})
}

func TestABystanderIsAnsweredWhileACrowdConnects(t *testing.T) {
	const crowd = 1000
	w := subscribed(t, "down/x", 0)
	for port := 2; port < 2+crowd; port++ {
		w.gateway.receive(w.now, udpio.Datagram{Path: udpio.Path{Remote: address(port)}, Data: new(hello(strconv.Itoa(port), flagClean)).append(nil)})
	}
	// The last of them does not wait for its CONNACK.
	for _, port := range []int{1, 1 + crowd} {
		w.gateway.receive(w.now, udpio.Datagram{Path: udpio.Path{Remote: address(port)}, Data: (&message{kind: pingReq}).append(nil)})
	}
	w.gateway.Flush()
	if got := w.take(); len(got) > crowd/10 || got[0].kind != pingResp || got[1].kind != connAck || got[2].kind != pingResp {
		t.Errorf("the first turn sent %d packets, beginning with %v", len(got), got[:3])
	}
	if w.settle(); len(w.gateway.named) != 1+crowd {
		t.Errorf("%d are connected", len(w.gateway.named))
	}
}
