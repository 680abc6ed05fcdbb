package route

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

const longMessage = 1 << 20

// crowd returns a router with room for four long messages, and those who hold it.
func crowd(t *testing.T) (b *bench, holders []*visitor) {
	b = newBench(t, Config{Limits: Limits{Memory: 16 * longMessage}})
	for range 4 {
		v := b.join(Hello{})
		b.must(v.Reserve(b.now, longMessage))
		holders = append(holders, v)
	}
	return b, holders
}

func TestAReservationMustBeFilledWhileOthersWait(t *testing.T) {
	for name, tt := range map[string]struct {
		perSecond  int
		othersWait bool
		survivors  int
	}{
		"a trickle that delays nobody": {1, false, 4},
		"a trickle":                    {1, true, 0},
		"slow links":                   {2000, true, 2},
		"good links":                   {20_000, true, 4},
	} {
		b, holders := crowd(t)
		waiter := b.join(Hello{})
		for range 10 {
			for _, v := range holders {
				v.Arrived(b.now, tt.perSecond)
			}
			if tt.othersWait && !errors.Is(waiter.Reserve(b.now, longMessage), ErrBusy) {
				break
			}
			b.wait(time.Second)
		}
		for i, v := range holders {
			if open := v.Closed() == nil; open != (i < tt.survivors) {
				t.Errorf("%s: holder %d is closed for: %v", name, i, v.Closed())
			}
		}
	}
}

func TestLongMessagesLeaveRoomForAModestOne(t *testing.T) {
	b, _ := crowd(t)
	b.must(b.join(Hello{}).Reserve(b.now, 5000))
}

func TestAWholeMessageThatWaitsForRoomIsNotTooSlow(t *testing.T) {
	b := newBench(t, Config{Limits: Limits{Memory: 100_000}})
	stuck, publisher := b.join(Hello{}, "t"), b.join(Hello{})
	b.must(publisher.Reserve(b.now, 5000))
	publisher.fill("t")
	b.wait(2 * time.Second)
	if stuck.Closed() == nil || publisher.Closed() != nil {
		t.Errorf("the subscriber is closed for %v, and the publisher for %v", stuck.Closed(), publisher.Closed())
	}
}

func TestBacklogsThatReturnTogetherStayWithinMemory(t *testing.T) {
	const memory, sessions, total = 100_000, 20, 200
	b := newBench(t, Config{Store: store.NewMemory(), Limits: Limits{Memory: memory}})
	hello := func(i int) Hello { return Hello{Name: strconv.Itoa(i), Persistent: true} }
	for i := range sessions {
		b.join(hello(i), "t").leave()
	}
	publisher := b.join(Hello{})
	for range total {
		b.must(publisher.say("t", strings.Repeat("x", 1000)))
		b.sync()
	}
	var returned []*visitor
	for i := range sessions {
		returned = append(returned, b.join(hello(i)))
		b.sync()
	}
	if held := b.Stats().QueuedBytes; held > memory+sessions*1200 {
		t.Errorf("%d bytes are in memory, and the limit is %d", held, memory)
	}
	for i := range sessions {
		if got := len(returned[sessions-1-i].take()); got != total {
			t.Errorf("a session got %d of %d", got, total)
		}
	}
}

func TestASlowDiskIsNotTheSubscribersFault(t *testing.T) {
	b := newBench(t, Config{Store: store.NewMemory(), Limits: Limits{Backlog: 1000}})
	subscriber, publisher := b.join(logger, "t"), b.join(Hello{})
	publisher.fill("t")
	if b.wait(time.Minute); subscriber.Closed() != nil {
		t.Fatalf("with nothing that it could take, it was closed for: %v", subscriber.Closed())
	}
	b.sync()
	b.wait(2 * time.Second)
	b.refused(subscriber.Closed(), TooSlow, "queue was full")
}
