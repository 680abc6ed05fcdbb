package route_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/routetest"
)

func TestEachLimitIsNamedInItsRefusal(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Message: 10, Topic: 20, Levels: 3, Sessions: 1, Subscriptions: 1, Retained: 600, Names: 5000}})
	v := b.Join(route.Hello{}, "a")
	b.Refused(v.Say("t", "01234567890"), route.TooLarge, "limit of 10")
	b.Refused(v.Say(strings.Repeat("t", 21), ""), route.InvalidTopic, "limit of 20")
	b.Refused(v.Say("a/b/c/d", ""), route.InvalidTopic, "limit of 3")
	_, err := b.Connect(b.Now, &route.Hello{}, v)
	b.Refused(err, route.Limit, "1 sessions")
	_, err = v.Subscribe(b.Now, "b", route.Options{})
	b.Refused(err, route.Limit, "1 subscriptions")
	b.Must(v.Retain("one", "1"))
	b.Refused(v.Retain("two", "2"), route.Limit, "600 bytes")
	b.Must(errors.Join(v.Retain("one", "3"), v.Retain("one", ""), v.Retain("two", "2")))
	for i := 0; err == nil || i == 0; i++ {
		_, _, err = v.Create([]byte(strconv.Itoa(i)))
	}
	b.Refused(err, route.Limit, "5000 bytes")
}

func TestAGreedyClientLeavesRoomForAModestOne(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Names: 10_000}})
	greedy := b.Join(route.Hello{})
	for i, err := 0, error(nil); err == nil; i++ {
		_, _, err = greedy.Create([]byte(strconv.Itoa(i)))
	}
	modest := b.Join(route.Hello{Will: &route.Will{Topic: "will"}}, "t")
	b.Must(modest.Say("t", "served"))
	modest.Expect("served")
}

func TestAFullQueueHoldsBackForAllOrNone(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Queue: 1000}})
	quick, slow, publisher := b.Join(route.Hello{}, "t"), b.Join(route.Hello{}, "t"), b.Join(route.Hello{})
	count := publisher.Fill("t")
	if got := len(quick.Take()); got != count || !errors.Is(publisher.Say("t", "x"), route.ErrBusy) || len(quick.Take()) > 0 {
		t.Fatalf("the quick subscriber got %d of %d, or one that was refused", got, count)
	}
	b.Must(publisher.Say("other", "x"))

	// Any progress keeps the slow one alive.
	for serial := range uint64(5) {
		b.Wait(1900 * time.Millisecond)
		publisher.Fill("t")
		wakes := publisher.Wakes
		slow.Drain(b.Now, func(*route.Delivery) bool { return true })
		slow.Ack(b.Now, serial+1)
		if publisher.Wakes == wakes || publisher.Fill("t") != 1 {
			t.Fatal("room for one message did not let one in")
		}
	}
	b.Wait(2 * time.Second)
	b.Refused(slow.Closed(), route.TooSlow, "2s")
	if slow.Lost() != uint64(count) || b.Stats().Lost != uint64(count) {
		t.Errorf("it is told of %d lost messages, want %d", slow.Lost(), count)
	}
	b.Must(publisher.Say("t", "x"))
}

func TestMemoryIsBoundedAcrossQueuesAndFragments(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Memory: 100_000}})
	stuck, hoarder, publisher := b.Join(route.Hello{}, "t"), b.Join(route.Hello{}), b.Join(route.Hello{})
	b.Must(hoarder.Reserve(b.Now, 20_000))
	if !errors.Is(publisher.Reserve(b.Now, 20_000), route.ErrBusy) {
		t.Error("half-assembled messages took more than their share")
	}
	if publisher.Fill("t"); b.Stats().QueuedBytes > 101_000 {
		t.Errorf("%d bytes are held", b.Stats().QueuedBytes)
	}
	b.Wait(2 * time.Second)
	b.Refused(stuck.Closed(), route.TooSlow, "memory limit")
	b.Refused(hoarder.Closed(), route.TooSlow, "memory limit")
	if left := b.Stats().QueuedBytes; left != 0 || publisher.Closed() != nil {
		t.Errorf("%d bytes are left, and the publisher is closed for %v", left, publisher.Closed())
	}
}

func TestUnusedTopicsAreForgottenAndTheirIDsNeverReturn(t *testing.T) {
	b := routetest.New(t, nil, route.Config{})
	v := b.Join(route.Hello{})
	held, _, err := v.Create([]byte("held"))
	b.Must(errors.Join(err, v.Say("first", "")))
	for i := range 100_000 {
		b.Must(v.Say(fmt.Sprint("t/", i), ""))
	}
	again, _, _ := v.Create([]byte("held"))
	first, created, _ := v.Create([]byte("first"))
	if topics := b.Stats().Topics; topics > 50_000 || again.ID != held.ID || !created || first.ID < 100_000 {
		t.Errorf("%d topics are left; the held one is %d, the first %d", topics, again.ID, first.ID)
	}
}

func TestASteadyFlowAllocatesNothing(t *testing.T) {
	b := routetest.New(t, nil, route.Config{})
	v := b.Join(route.Hello{}, "a/+")
	p := &route.Publication{Topic: []byte("a/b"), Payload: make([]byte, 32)}
	var serial uint64
	if allocations := testing.AllocsPerRun(100, func() {
		b.Must(v.Publish(b.Now, p))
		v.Drain(b.Now, func(d *route.Delivery) bool { serial = d.Serial; return true })
		v.Ack(b.Now, serial)
	}); allocations > 0 || serial != 101 {
		t.Errorf("%v allocations for each of %d messages", allocations, serial)
	}
}

func TestAFloodLeavesAClientRoomToAnswerIntoItsOwnQueue(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Queue: 10_000}})
	self, flood := b.Join(route.Hello{}, "t"), b.Join(route.Hello{})
	flooded := flood.Fill("t")
	own := self.Fill("t")
	if own == 0 || own > flooded/2+1 {
		t.Fatalf("after %d of the flood, %d of its own got in", flooded, own)
	}
	self.Drain(b.Now, func(*route.Delivery) bool { return true })
	if self.Ack(b.Now, 1); self.Fill("t") > 0 {
		t.Error("it keeps its queue full, so that nobody else gets a turn")
	}
}
