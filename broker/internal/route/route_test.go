package route

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestEachLimitIsNamedInItsRefusal(t *testing.T) {
	b := newBench(t, Config{Limits: Limits{Message: 10, Topic: 20, Levels: 3, Sessions: 1, Subscriptions: 1, Retained: 600, Names: 5000}})
	v := b.join(Hello{}, "a")
	b.refused(v.say("t", "01234567890"), TooLarge, "limit of 10")
	b.refused(v.say(strings.Repeat("t", 21), ""), InvalidTopic, "limit of 20")
	b.refused(v.say("a/b/c/d", ""), InvalidTopic, "limit of 3")
	_, err := b.Connect(b.now, &Hello{}, v)
	b.refused(err, Limit, "1 sessions")
	_, err = v.Subscribe(b.now, "b", Options{})
	b.refused(err, Limit, "1 subscriptions")
	b.must(v.keep("one", "1"))
	b.refused(v.keep("two", "2"), Limit, "600 bytes")
	b.must(errors.Join(v.keep("one", "3"), v.keep("one", ""), v.keep("two", "2")))
	for i := 0; err == nil || i == 0; i++ {
		_, _, err = v.Create([]byte(strconv.Itoa(i)))
	}
	b.refused(err, Limit, "5000 bytes")
}

func TestAGreedyClientLeavesRoomForAModestOne(t *testing.T) {
	b := newBench(t, Config{Limits: Limits{Names: 10_000}})
	greedy := b.join(Hello{})
	for i, err := 0, error(nil); err == nil; i++ {
		_, _, err = greedy.Create([]byte(strconv.Itoa(i)))
	}
	modest := b.join(Hello{Will: &Will{Topic: "will"}}, "t")
	b.must(modest.say("t", "served"))
	modest.expect("served")
}

// fill publishes until the router is busy, and returns how many it took.
func (v *visitor) fill(name string) (count int) {
	for !errors.Is(v.say(name, "x"), ErrBusy) {
		count++
	}
	return count
}

func TestAFullQueueHoldsBackForAllOrNone(t *testing.T) {
	b := newBench(t, Config{Limits: Limits{Queue: 1000}})
	quick, slow, publisher := b.join(Hello{}, "t"), b.join(Hello{}, "t"), b.join(Hello{})
	count := publisher.fill("t")
	if got := len(quick.take()); got != count || !errors.Is(publisher.say("t", "x"), ErrBusy) || len(quick.take()) > 0 {
		t.Fatalf("the quick subscriber got %d of %d, or one that was refused", got, count)
	}
	b.must(publisher.say("other", "x"))

	// Any progress keeps the slow one alive.
	for serial := range uint64(5) {
		b.wait(1900 * time.Millisecond)
		publisher.fill("t")
		wakes := publisher.wakes
		slow.Drain(b.now, func(*Delivery) bool { return true })
		slow.Ack(b.now, serial+1)
		if publisher.wakes == wakes || publisher.fill("t") != 1 {
			t.Fatal("room for one message did not let one in")
		}
	}
	b.wait(2 * time.Second)
	b.refused(slow.Closed(), TooSlow, "2s")
	if slow.Lost() != uint64(count) || b.Stats().Lost != uint64(count) {
		t.Errorf("it is told of %d lost messages, want %d", slow.Lost(), count)
	}
	b.must(publisher.say("t", "x"))
}

func TestMemoryIsBoundedAcrossQueuesAndFragments(t *testing.T) {
	b := newBench(t, Config{Limits: Limits{Memory: 100_000}})
	stuck, hoarder, publisher := b.join(Hello{}, "t"), b.join(Hello{}), b.join(Hello{})
	b.must(hoarder.Reserve(b.now, 20_000))
	if !errors.Is(publisher.Reserve(b.now, 20_000), ErrBusy) {
		t.Error("half-assembled messages took more than their share")
	}
	if publisher.fill("t"); b.Stats().QueuedBytes > 101_000 {
		t.Errorf("%d bytes are held", b.Stats().QueuedBytes)
	}
	b.wait(2 * time.Second)
	b.refused(stuck.Closed(), TooSlow, "memory limit")
	b.refused(hoarder.Closed(), TooSlow, "memory limit")
	if left := b.Stats().QueuedBytes; left != 0 || publisher.Closed() != nil {
		t.Errorf("%d bytes are left, and the publisher is closed for %v", left, publisher.Closed())
	}
}

func TestUnusedTopicsAreForgottenAndTheirIDsNeverReturn(t *testing.T) {
	b := newBench(t, Config{})
	v := b.join(Hello{})
	held, _, err := v.Create([]byte("held"))
	b.must(errors.Join(err, v.say("first", "")))
	for i := range 100_000 {
		b.must(v.say(fmt.Sprint("t/", i), ""))
	}
	again, _, _ := v.Create([]byte("held"))
	first, created, _ := v.Create([]byte("first"))
	if topics := b.Stats().Topics; topics > 50_000 || again.ID != held.ID || !created || first.ID < 100_000 {
		t.Errorf("%d topics are left; the held one is %d, the first %d", topics, again.ID, first.ID)
	}
}

func TestASteadyFlowAllocatesNothing(t *testing.T) {
	b := newBench(t, Config{})
	v := b.join(Hello{}, "a/+")
	p := &Publication{Topic: []byte("a/b"), Payload: make([]byte, 32)}
	var serial uint64
	if allocations := testing.AllocsPerRun(100, func() {
		b.must(v.Publish(b.now, p))
		v.Drain(b.now, func(d *Delivery) bool { serial = d.Serial; return true })
		v.Ack(b.now, serial)
	}); allocations > 0 || serial != 101 {
		t.Errorf("%v allocations for each of %d messages", allocations, serial)
	}
}
