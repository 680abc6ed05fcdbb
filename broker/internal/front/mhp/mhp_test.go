package mhp

import (
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mhp"
)

const (
	subscribeAB = "\x01\x00\x07\x03tim\x02ab"
	publishAB   = "\x01\x01\x08\x02ab\x04B4:3"
	ok          = "\x01\x02\x03\x02OK"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func start(t *testing.T, core route.Config) *streamtest.Server {
	return streamtest.Start(t, stream.Config{Front: Front()}, core)
}

func refusal(reason string) string { return string(mhp.AppendError(nil, reason)) }

func TestInputSplitAtEveryByte(t *testing.T) {
	streamtest.SplitAtEveryByte(t, Front(), subscribeAB+ok+publishAB, ok+ok+publishAB)
}

func TestClientsShareAnIDAndNeedNotAcknowledge(t *testing.T) {
	const count = 20_000
	s := start(t, route.Config{})
	first, second := s.Dial().Send(subscribeAB).Expect(ok), s.Dial().Send(subscribeAB).Expect(ok)
	s.Dial().Send(strings.Repeat(publishAB, count)).Expect(strings.Repeat(ok, count))
	first.Expect(strings.Repeat(publishAB, count))
	second.Expect(strings.Repeat(publishAB, count))
}

func TestMalformedFrameIsAnsweredAndEndsTheConnection(t *testing.T) {
	s := start(t, route.Config{})
	// What follows the fault is unread at the close, and must not destroy the answer.
	s.Dial().Send(publishAB + "\x02" + strings.Repeat("junk", 50_000)).
		Expect(ok + refusal("malformed MHP frame: its version is 2, not 1")).ExpectEnd()
	s.Logged("its version is 2")
}

func TestRefusalKeepsTheConnection(t *testing.T) {
	s := start(t, route.Config{})
	c := s.Dial()
	c.Send("\x01\x00\x06\x03tim\x01#").Expect(refusal(`MHP topics match exactly, and none can hold + or #: "#"`))
	c.Send("\x01\x01\x03\x00\x01x").Expect(refusal(`invalid topic "": it is empty`))
	c.Send(refusal("not today") + publishAB).Expect(ok)
	s.Logged("not today")
}

func TestMessageThatFitsNoFrameIsSkippedAndCounted(t *testing.T) {
	s := start(t, route.Config{})
	c, peer := s.Dial().Send(subscribeAB).Expect(ok), s.Peer()
	longest := strings.Repeat("x", mhp.MaxText-len("ab"))
	for _, payload := range []string{longest + "x", "\xff", longest} {
		peer.Send("ab", payload)
	}
	c.Expect("\x01\x01\xff\x02ab\xfb" + longest)
	if unfit := s.Router.Stats().Unfit; unfit != 2 {
		t.Errorf("%d were counted, want 2", unfit)
	}
}

func TestOKWaitsForTheDisk(t *testing.T) {
	disk := streamtest.NewSlowDisk()
	s := streamtest.StartOn(t, disk, stream.Config{Front: Front()}, route.Config{})
	owed, err := s.Router.Connect(time.Now(), &route.Hello{Name: "owed", Persistent: true}, s.Peer())
	if err == nil {
		_, err = owed.Subscribe(time.Now(), "ab", route.Options{QoS: 1})
	}
	if err != nil {
		t.Fatal(err)
	}
	disk.Lock()
	c := s.Dial().Send(publishAB).ExpectSilence()
	disk.Unlock()
	c.Expect(ok)
}

func TestClientIsToldOfALimit(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Sessions: 1}})
	s.Peer()
	s.Dial().Expect(refusal("the broker has reached its limit of 1 sessions")).ExpectEnd()
}
