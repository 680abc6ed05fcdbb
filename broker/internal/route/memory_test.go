package route_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/routetest"
)

const longMessage = 1 << 20

// crowd returns a router with room for four long messages, and those who hold it.
func crowd(t *testing.T) (b *routetest.Bench, holders []*routetest.Client) {
	b = routetest.New(t, nil, route.Config{Limits: route.Limits{Memory: 16 * longMessage}})
	for range 4 {
		v := b.Join(route.Hello{})
		b.Must(v.Reserve(b.Now, longMessage))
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
		waiter := b.Join(route.Hello{})
		for range 10 {
			for _, v := range holders {
				v.Arrived(b.Now, tt.perSecond)
			}
			if tt.othersWait && !errors.Is(waiter.Reserve(b.Now, longMessage), route.ErrBusy) {
				break
			}
			b.Wait(time.Second)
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
	b.Must(b.Join(route.Hello{}).Reserve(b.Now, 5000))
}

func TestAWholeMessageThatWaitsForRoomIsNotTooSlow(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Memory: 100_000}})
	stuck, publisher := b.Join(route.Hello{}, "t"), b.Join(route.Hello{})
	b.Must(publisher.Reserve(b.Now, 5000))
	publisher.Fill("t")
	b.Wait(2 * time.Second)
	if stuck.Closed() == nil || publisher.Closed() != nil {
		t.Errorf("the subscriber is closed for %v, and the publisher for %v", stuck.Closed(), publisher.Closed())
	}
}

func TestBacklogsThatReturnTogetherStayWithinMemory(t *testing.T) {
	const memory, sessions, total = 100_000, 20, 200
	b := routetest.New(t, store.NewMemory(), route.Config{Limits: route.Limits{Memory: memory}})
	hello := func(i int) route.Hello { return route.Hello{Name: strconv.Itoa(i), Persistent: true} }
	for i := range sessions {
		b.Join(hello(i), "t").Leave()
	}
	publisher := b.Join(route.Hello{})
	for range total {
		b.Must(publisher.Say("t", strings.Repeat("x", 1000)))
		b.Sync()
	}
	var returned []*routetest.Client
	for i := range sessions {
		returned = append(returned, b.Join(hello(i)))
		b.Sync()
	}
	if held := b.Stats().QueuedBytes; held > memory+sessions*1200 {
		t.Errorf("%d bytes are in memory, and the limit is %d", held, memory)
	}
	for i := range sessions {
		if got := len(returned[sessions-1-i].Take()); got != total {
			t.Errorf("a session got %d of %d", got, total)
		}
	}
}

func TestASlowDiskIsNotTheSubscribersFault(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{Limits: route.Limits{Backlog: 1000}})
	subscriber, publisher := b.Join(route.Hello{Name: "logger", Persistent: true}, "t"), b.Join(route.Hello{})
	publisher.Fill("t")
	if b.Wait(time.Minute); subscriber.Closed() != nil {
		t.Fatalf("with nothing that it could take, it was closed for: %v", subscriber.Closed())
	}
	b.Sync()
	b.Wait(2 * time.Second)
	b.Refused(subscriber.Closed(), route.TooSlow, "queue was full")
}
