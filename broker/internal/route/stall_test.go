package route_test

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/routetest"
)

const many = 3000

func numbered(i int) string { return fmt.Sprintf("t/%04d", i) }

func retainMany(b *routetest.Bench) *routetest.Client {
	source := b.Join(route.Hello{})
	for i := range many {
		b.Must(source.Retain(numbered(i), "old"))
	}
	b.Sync()
	return source
}

func TestManyRetainedMessagesHoldOnlyTheirSubscriberBack(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Queue: 1000}})
	source := retainMany(b)
	reader := b.Join(route.Hello{}, "#")
	if b.Must(b.Keeper.Sync(b.Now)); reader.Owed() || reader.Settled(reader.Ticket()) || !errors.Is(reader.Say("x", ""), route.ErrBusy) {
		t.Fatal("the front's own call queued them, or the subscription counts as made")
	}
	if !b.Join(route.Hello{}, numbered(7)).Owed() {
		t.Error("a small subscription waits for the large one")
	}
	b.Must(source.Say("t/live", "before the answer"))
	if b.Sync(); !reader.Settled(reader.Ticket()) {
		t.Fatal("the subscription was never answered")
	}
	b.Must(source.Say("t/live", "after")) // though they are far more than a queue holds
	if all := reader.Take(); len(all) != many+1 || all[many].Retained || !slices.IsSortedFunc(all[:many], func(a, b route.Delivery) int {
		return strings.Compare(a.Topic.Name, b.Topic.Name)
	}) {
		t.Errorf("got %d messages, or out of order", len(all))
	}
}

func TestAReplayEndsWithTheLatestOfWhatChangedMeanwhile(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	source := retainMany(b)
	reader := b.Join(route.Hello{Name: "reader", Persistent: true}, "t/+")
	b.Must(b.Keeper.Sync(b.Now))
	b.Work(b.Now) // sends the first of them, and waits for their commit
	want := map[string]string{numbered(0): "new", numbered(1): "", numbered(many - 1): "new", numbered(many - 2): "", "t/added": "new"}
	for name, payload := range want {
		b.Must(source.Retain(name, payload))
	}
	if reader.Settled(reader.Ticket()) {
		t.Fatal("the replay was over too soon to test")
	}
	last, all := map[string]string{}, reader.Take()
	for _, d := range all {
		last[d.Topic.Name] = string(d.Payload)
	}
	for name, payload := range want {
		if last[name] != payload {
			t.Errorf("%s ends as %q, want %q", name, last[name], payload)
		}
	}
	if len(all) != many+3 {
		t.Errorf("got %d messages, want each of the %d once but for the two that were sent before they changed, and one new", len(all), many)
	}
}

func answered(v *routetest.Client) bool { return v.Settled(v.Ticket()) }

// workAlone runs the router's own goroutine while no commit ends.
func workAlone(b *routetest.Bench) {
	for len(b.WorkDue()) > 0 {
		<-b.WorkDue()
		b.Work(b.Now)
	}
}

func TestConnectionsTakeTurnsAtLongReplays(t *testing.T) {
	b := routetest.New(t, nil, route.Config{})
	retainMany(b)
	var greedy []*routetest.Client
	for range 20 {
		greedy = append(greedy, b.Join(route.Hello{}, "#", "t/#", "t/+"))
	}
	modest := b.Join(route.Hello{}, "#")
	b.Must(b.Keeper.Sync(b.Now))
	for !answered(modest) {
		b.Work(b.Now)
	}
	if slices.ContainsFunc(greedy, answered) {
		t.Error("one request waited for all of another connection's")
	}
}

func TestAReplayThatWaitsForTheDiskHoldsUpNoOther(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	retainMany(b)
	stored, clean := b.Join(route.Hello{Name: "stored", Persistent: true}, "#"), b.Join(route.Hello{}, "#")
	b.Must(b.Keeper.Sync(b.Now))
	if workAlone(b); answered(stored) || !answered(clean) {
		t.Errorf("answered: the persistent session %v, the clean one %v", answered(stored), answered(clean))
	}
}

func TestAReplayGoesOnBetweenItsSessionsLiveMessages(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	source := retainMany(b)
	reader := b.Join(route.Hello{Name: "reader", Persistent: true}, "live", "t/+")
	for range many / 100 {
		b.Must(errors.Join(b.Keeper.Sync(b.Now), source.Say("live", "x")))
		workAlone(b)
	}
	if b.Must(b.Keeper.Sync(b.Now)); !answered(reader) {
		t.Error("the subscription is not answered")
	}
}

func TestAClientThatWaitsForItsAnswerIsUrgedBeforeItIsTooSlow(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Queue: 1000, Stall: time.Second}})
	source := retainMany(b)
	reader := b.Join(route.Hello{}, "live", "t/+")
	if b.Must(source.Say("live", "x")); reader.Urged() {
		t.Error("it is urged while its queue has room")
	}
	wakes := reader.Wakes
	if source.Fill("live"); !reader.Urged() || reader.Wakes != wakes+1 {
		t.Errorf("urged: %v, with %d wakes", reader.Urged(), reader.Wakes-wakes)
	}
	b.Wait(time.Second)
	b.Refused(reader.Closed(), route.TooSlow, "took no message")
}

func TestAChangeDuringAReplayComesTwiceOnlyIfItsLiveCopyIsLessSure(t *testing.T) {
	for options, copies := range map[route.Options]int{{QoS: 1}: 1, {QoS: 0}: 2, {QoS: 1, Lossy: true}: 2} {
		b := routetest.New(t, nil, route.Config{})
		source, reader := retainMany(b), b.Join(route.Hello{})
		_, live := reader.Subscribe(b.Now, "t/door", options)
		_, replayed := reader.Subscribe(b.Now, "t/+", route.Options{QoS: 1})
		b.Work(b.Now)
		b.Must(errors.Join(live, replayed, source.Retain("t/door", "open")))
		if got := len(reader.Take()) - many; got != copies {
			t.Errorf("%+v: got %d copies, want %d", options, got, copies)
		}
	}
}

func TestAPersistentSessionThatLeavesDuringAReplayIsSubscribed(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	retainMany(b)
	hello := route.Hello{Name: "reader", Persistent: true}
	b.Join(hello, "t/+").Leave()
	b.Sync()
	b.Must(b.Join(route.Hello{}).Say("t/live", "before a restart"))
	b.Sync()
	b.Crash()
	b.Must(b.Join(route.Hello{}).Say("t/live", "after"))
	b.Join(hello).Expect("before a restart", "after")
}

func TestWhatALargeSessionHeldIsReleasedAfterItsClose(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Names: many * 800}})
	source := b.Join(route.Hello{})
	for range 2 { // the second needs the room of the first
		v := b.Join(route.Hello{})
		for i := range many {
			_, _, created := v.Create([]byte(numbered(i)))
			_, subscribed := v.Subscribe(b.Now, numbered(i), route.Options{})
			b.Must(errors.Join(created, subscribed))
		}
		v.Leave()
		b.Must(source.Say(numbered(0), "for nobody"))
		if stats := b.Stats(); stats.Subscriptions != many || stats.QueuedBytes != 0 {
			t.Errorf("right after the close: %+v", stats)
		}
		if b.Sync(); b.Stats().Subscriptions != 0 {
			t.Errorf("%d subscriptions are left", b.Stats().Subscriptions)
		}
	}
}

func TestARunToManySubscribersIsTakenInParts(t *testing.T) {
	b := routetest.New(t, nil, route.Config{})
	for range 1000 {
		b.Join(route.Hello{}, "t")
	}
	source := b.Join(route.Hello{})
	accepted, err := source.PublishAll(b.Now, slices.Repeat([]route.Publication{{Topic: []byte("t")}}, 100))
	if accepted == 0 || accepted == 100 || !errors.Is(err, route.ErrBusy) || source.Wakes != 1 {
		t.Errorf("%d were accepted, with %v and %d wakes", accepted, err, source.Wakes)
	}
}

func TestALossyFilterLeavesRoomForTheSessionsOthers(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Queue: 10_000}})
	v, source := b.Join(route.Hello{}, "control"), b.Join(route.Hello{})
	_, err := v.Subscribe(b.Now, "#", route.Options{Lossy: true})
	b.Must(err)
	for range 1000 {
		b.Must(source.Say("noise", "x"))
		b.Wait(time.Second)
	}
	b.Must(source.Say("control", "on"))
	if all := v.Take(); len(all)+int(v.Lost()) != 1001 || string(all[len(all)-1].Payload) != "on" {
		t.Errorf("got %d, and was told of %d lost", len(all), v.Lost())
	}
}

func TestStoppedObserversLeaveMemoryForEveryoneElse(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Memory: 100_000}})
	source := b.Join(route.Hello{})
	for i := range 50 {
		_, err := b.Join(route.Hello{}).Subscribe(b.Now, numbered(i), route.Options{Lossy: true})
		for range 200 {
			b.Must(errors.Join(err, source.Say(numbered(i), "x")))
		}
	}
	v := b.Join(route.Hello{}, "door")
	b.Must(source.Say("door", "open"))
	v.Expect("open")
}

func TestASlowReaderAtQoS0IsNamedOrElseLosesMessages(t *testing.T) {
	for _, drop := range []bool{false, true} {
		var log strings.Builder
		b := routetest.New(t, nil, route.Config{DropQoS0: drop, Limits: route.Limits{Queue: 1000}, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		slow, door, hub := b.Join(route.Hello{Name: "slow"}), b.Join(route.Hello{}, "door"), b.Join(route.Hello{})
		_, err := slow.Subscribe(b.Now, "#", route.Options{})
		b.Must(errors.Join(err, hub.Say("image", strings.Repeat("x", 2000))))
		_ = hub.Say("image", "another")
		if err := hub.Say("door", "open"); drop {
			if door.Expect("open"); slow.Lost() != 2 || b.Stats().Lost != 2 || strings.Count(log.String(), `missing messages" client=slow`) != 1 {
				t.Errorf("%d are counted as lost, and the log has:\n%s", slow.Lost(), &log)
			}
		} else if !errors.Is(err, route.ErrBusy) || strings.Count(log.String(), `client=slow remedy="with Config.DropQoS0`) != 1 {
			t.Errorf("the hub got %v, and the log has:\n%s", err, &log)
		}
	}
}
