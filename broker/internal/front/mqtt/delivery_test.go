package mqtt

import (
	"errors"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

func drained(s route.Stats) bool { return s.QueuedBytes == 0 && s.BacklogBytes == 0 }

func TestOverlappingFiltersGiveOneCopyAtTheHighestQoS(t *testing.T) {
	s := start(t, route.Config{})
	c := s.subscriber("a/#", 0).Send(subscribe("a/+", 1)).Expect(suback(1))
	s.client().Send(publish(qos2|retain, 1, "a/b", "2") + publish(0, 0, "a/b", "0") + publish(qos1|dup, 2, "a/b/c", "1"))
	c.Expect(publish(qos1, 1, "a/b", "2") + publish(0, 0, "a/b", "0") + publish(0, 0, "a/b/c", "1"))
	c.Send(puback(1))
	s.Until("all is acknowledged", drained)
}

func TestRepeatedQoS2MessageIsPassedOnOnce(t *testing.T) {
	s := start(t, route.Config{})
	peer := s.Peer("t")
	s.keeper("id").Send(publish(qos2, 7, "t", "first") + publish(qos2|dup, 7, "t", "first")).Expect(accepted + pubrec(7) + pubrec(7))
	s.keeper("id").Send(publish(qos2|dup, 7, "t", "first") + pubrel(7) + pubrel(7) + publish(qos2, 7, "t", "second")).
		Expect(resumed + pubrec(7) + pubcomp(7) + pubcomp(7) + pubrec(7))
	peer.Expect("t", "first")
	peer.Expect("t", "second")
}

func TestResumedSessionIsSentWhatWasUnfinished(t *testing.T) {
	s := start(t, route.Config{})
	c := s.keeper("id").Send(subscribe("t", 2)).Expect(accepted + suback(2))
	messages := publish(qos1, 1, "t", "done") + publish(qos1, 2, "t", "unanswered") + publish(0, 0, "t", "at most once") +
		publish(qos2, 4, "t", "received") + publish(qos2, 5, "t", "not received")
	publisher := s.client().Send(messages)
	c.Expect(messages).Send(puback(1) + pubrec(4) + disconnect).Expect(pubrel(4)).ExpectEnd()
	publisher.Send(publish(qos1, 6, "t", "while away")).Expect(puback(1) + puback(2) + pubrec(4) + pubrec(5) + puback(6))

	s.keeper("id").Expect(resumed + publish(qos1|dup, 2, "t", "unanswered") + pubrel(4) +
		publish(qos2|dup, 5, "t", "not received") + publish(qos1, 6, "t", "while away")).
		Send(puback(6) + pubrec(5) + pubrec(5) + pubcomp(5) + puback(6) + pubcomp(4) + puback(2)).Expect(pubrel(5) + pubrel(5))
	s.Until("all is acknowledged", drained)
}

func TestWrongAcknowledgementIsAViolation(t *testing.T) {
	s := start(t, route.Config{})
	s.subscriber("t", 2).Send(publish(qos2, 1, "t", "")).Expect(pubrec(1) + publish(qos2, 1, "t", "")).Send(pubcomp(1)).ExpectEnd()
	s.Logged("a PUBCOMP in place of a PUBREC")
}

func TestPacketIDSkipsZeroAtTheWrap(t *testing.T) {
	s := start(t, route.Config{})
	c, peer := s.subscriber("t", 1), s.Peer()
	for id := 1; id <= 70_000; {
		var want, acks strings.Builder
		for range 1000 {
			peer.Send("t", "")
			want.WriteString(publish(qos1, (id-1)%65535+1, "t", ""))
			acks.WriteString(puback((id-1)%65535 + 1))
			id++
		}
		c.Expect(want.String()).Send(acks.String())
	}
	s.Until("all is acknowledged", drained)
}

func TestPacketIDInFlightIsNotUsedAgain(t *testing.T) {
	s := start(t, route.Config{})
	c := s.subscriber("t", 1)
	between := strings.Repeat(publish(0, 0, "t", ""), 65534)
	s.client().Send(publish(qos1, 1, "t", "old") + between + publish(qos1, 2, "t", "new")).Expect(puback(1) + puback(2))
	c.Expect(publish(qos1, 1, "t", "old") + between).ExpectSilence()
	c.Send(puback(1)).Expect(publish(qos1, 1, "t", "new"))
}

func TestWindowBoundsWhatIsInFlight(t *testing.T) {
	s := start(t, route.Config{})
	c, peer := s.subscriber("t", 1), s.Peer()
	for range windowSize + 1 {
		peer.Send("t", "")
	}
	c.Take(windowSize * len(publish(qos1, 1, "t", "")))
	c.ExpectSilence().Send(puback(1)).Expect(publish(qos1, windowSize+1, "t", ""))
}

func TestPayloadsOfEverySizeArriveWhole(t *testing.T) {
	s := start(t, route.Config{})
	c, publisher := s.subscriber("t", 1), s.client()
	var digits strings.Builder
	for i := 0; digits.Len() < 8<<20; i++ {
		digits.WriteString(strconv.Itoa(i))
	}
	const head = 9 // of a PUBLISH that about fills a batch
	for i, size := range []int{0, 122, 123, 16378, 16379, stream.BatchSize - head - 1, stream.BatchSize - head, stream.BatchSize - head + 1, 2*stream.BatchSize - head, 8 << 20} {
		message := publish(qos1, i+1, "t", digits.String()[:size])
		publisher.Send(message).Expect(puback(i + 1))
		c.Expect(message).Send(puback(i + 1))
	}
	s.Until("all is acknowledged", drained)
}

func TestReplyWaitsForTheEndOfALongMessageAndNoLonger(t *testing.T) {
	s, dial := streamtest.Piped(t, Front(Options{}))
	c, peer := dial().Send(connect(clean, 0, "")+subscribe("t", 0)).Expect(accepted+suback(0)), s.Peer()
	defer c.Close()
	payload := strings.Repeat("x", 3*stream.BatchSize)
	peer.Send("t", payload)
	peer.Send("t", payload)
	message := publish(0, 0, "t", payload)
	c.Expect(message[:10]).Send(ping + publish(0, 0, "seen", ""))
	s.Until("it has read on while its write waits", func(s route.Stats) bool { return s.Received == 3 })
	c.Expect(message[10:] + pong + message)
}

func TestLosingTheRightToAHalfSentMessageEndsTheConnection(t *testing.T) {
	s, dial := streamtest.Piped(t, Front(Options{}))
	s.Router.SetPolicy(time.Now(), oneUser{})
	c := dial().Send(login("secret") + subscribe("#", 0)).Expect(accepted + suback(0))
	defer c.Close()
	message := publish(0, 0, "t", strings.Repeat("x", 3*stream.BatchSize))
	c.Send(message + publish(0, 0, "next", "")).Expect(message[:10])
	s.Router.SetPolicy(time.Now(), oneUser{"t"})
	if rest, err := io.ReadAll(c); err != nil || len(rest) > stream.BatchSize || !strings.HasPrefix(message[10:], string(rest)) {
		t.Errorf("got %d more bytes, %v", len(rest), err)
	}
	s.Logged("half sent")
}

func TestNothingIsAcknowledgedBeforeItIsOnDisk(t *testing.T) {
	disk := streamtest.NewSlowDisk()
	s := startOn(t, disk)
	c := s.Dial()
	for _, step := range [][2]string{
		{connect(0, 0, "id"), accepted},
		{subscribe("t", 2), suback(2)},
		{publish(qos2, 1, "t", "m"), pubrec(1) + publish(qos2, 1, "t", "m")},
		{pubrel(1), pubcomp(1)},
		{pubrec(1), pubrel(1)},
		{publish(qos1|retain, 2, "kept", "m"), puback(2)},
		{frame(0xa2, number(3)+field("t")), frame(0xb0, number(3))},
	} {
		func() {
			disk.Lock()
			defer disk.Unlock()
			c.Send(step[0]).ExpectSilence()
			s.client().Send(publish(qos1, 1, "needs no disk", "")).Expect(puback(1))
		}()
		c.Expect(step[1])
	}
}

func TestMessagesShareACommit(t *testing.T) {
	const count = 500
	disk := streamtest.NewSlowDisk()
	s := startOn(t, disk)
	c := s.client()
	var acks string
	func() {
		disk.Lock()
		defer disk.Unlock()
		for id := 1; id <= count; id++ {
			c.Send(publish(qos1|retain, id, "t", "m"))
			acks += puback(id)
		}
		s.Until("it has read on", func(s route.Stats) bool { return s.Received == count })
	}()
	c.Expect(acks)
	if commits := disk.Commits.Load(); commits > 2 {
		t.Errorf("%d commits, want 2 at most", commits)
	}
}

func TestFailedCommitIsNeverAcknowledged(t *testing.T) {
	disk := streamtest.NewSlowDisk()
	disk.Failure = errors.New("the disk is full")
	s := startOn(t, disk)
	s.client().Send(publish(qos1|retain, 1, "t", "m")).ExpectEnd()
	s.Logged("the disk is full")
}
