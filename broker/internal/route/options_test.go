package route_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/routetest"
)

func expiring(topic, payload string, qos uint8, expiry time.Duration) *route.Publication {
	return &route.Publication{Topic: []byte(topic), Payload: []byte(payload), QoS: qos, Expiry: expiry}
}

func TestExpiredMessagesMakeRoomInAnAbsentSessionsBacklog(t *testing.T) {
	for _, crash := range []bool{false, true} {
		b := routetest.New(t, store.NewMemory(), route.Config{Limits: route.Limits{Backlog: 256 << 10}})
		hello := route.Hello{Name: "away", Persistent: true}
		v := b.Join(hello)
		_, err := v.Subscribe(b.Now, "t", route.Options{QoS: 2})
		b.Must(err)
		v.Leave()
		source, count := b.Join(route.Hello{}), uint64(0)
		for ; b.Stats().Lost == 0; count++ {
			b.Must(source.Publish(b.Now, expiring("t", "old", 2, time.Minute+time.Duration(count)*time.Millisecond)))
		}
		if b.Sync(); crash {
			b.Crash()
		}
		b.Wait(time.Minute + time.Second)
		b.Sync()
		if expired := b.Stats().Expired; expired != 1001 {
			t.Errorf("%d of %d have expired", expired, count)
		}
		b.Wait(time.Minute)
		b.Sync()
		if left := b.Stats().BacklogBytes; left != 0 {
			t.Errorf("%d bytes are left", left)
		}
		b.Must(b.Join(route.Hello{}).Say("t", "new"))
		b.Sync()
		b.Crash()
		if d := b.Join(hello).Expect("new")[0]; d.Serial != count {
			t.Errorf("its serial is %d, want %d", d.Serial, count)
		}
	}
}

func TestAnExpiredMessageAtQoS2IsFinishedIfItWasSent(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	hello := route.Hello{Name: "meter", Persistent: true}
	v := b.Join(hello)
	_, err := v.Subscribe(b.Now, "t", route.Options{QoS: 2})
	b.Must(err)
	b.Must(v.Publish(b.Now, expiring("t", "sent", 2, time.Minute)))
	b.Sync()
	v.Drain(b.Now, func(*route.Delivery) bool { return true })
	b.Must(v.Publish(b.Now, expiring("t", "never sent", 2, time.Minute)))
	v.Leave()
	b.Wait(time.Hour)
	b.Sync()
	b.Join(hello).Expect("sent")
}

func TestAGroupPassesOverAFullMemberAndWaitsOnlyForAll(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Queue: 4 << 10}})
	source, stuck, busy := b.Join(route.Hello{}), b.Join(route.Hello{}), b.Join(route.Hello{})
	for _, v := range []*routetest.Client{stuck, busy} {
		_, err := v.Subscribe(b.Now, "$share/g/job", route.Options{QoS: 1, Shared: true})
		b.Must(err)
	}
	both := source.Fill("job")
	if taken := len(busy.Take()); taken != both/2 {
		t.Errorf("one of two members got %d of %d", taken, both)
	}
	for i := range 100 {
		b.Must(source.Say("job", fmt.Sprint(i)))
		busy.Expect(fmt.Sprint(i))
	}
	if stuck.Leave(); b.Stats().Lost != uint64(both/2) {
		t.Errorf("%d are counted as lost with the member that had %d", b.Stats().Lost, both/2)
	}
}

func TestAGroupGetsOneCopyUnderSeveralNames(t *testing.T) {
	b := routetest.New(t, nil, route.Config{})
	first, second := b.Join(route.Hello{}), b.Join(route.Hello{})
	for _, v := range []*routetest.Client{first, second} {
		_, err := v.Subscribe(b.Now, "$share/g/+", route.Options{Shared: true})
		b.Must(err)
	}
	b.Must(first.PublishToAny(b.Now, []string{"a", "b"}, []byte("one"), 0))
	first.Expect("one")
	second.Expect()
}

func TestPropertiesCountTowardsTheLimits(t *testing.T) {
	b := routetest.New(t, nil, route.Config{Limits: route.Limits{Message: 2000, Queue: 4000, Retained: 3000}})
	source := b.Join(route.Hello{})
	publish := func(topic string, size int, retain bool) error {
		return source.Publish(b.Now, &route.Publication{Topic: []byte(topic), Payload: []byte("x"), Properties: []byte(strings.Repeat("p", size)), QoS: 1, Retain: retain})
	}
	b.Refused(publish("a", 2000, false), route.TooLarge, "2001 bytes")
	b.Must(publish("a", 1999, true))
	b.Refused(publish("b", 1999, true), route.Limit, "retained")
	b.Join(route.Hello{}, "c")
	b.Must(errors.Join(publish("c", 1999, false), publish("c", 1999, false)))
	if err := publish("c", 0, false); !errors.Is(err, route.ErrBusy) {
		t.Errorf("a full queue gives %v", err)
	}
}

func TestAnExpiredMessageAtQoS2DoesNotComeBackAfterLaterOnes(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	hello := route.Hello{Name: "heater", Persistent: true}
	v := b.Join(hello)
	_, err := v.Subscribe(b.Now, "t", route.Options{QoS: 2})
	b.Must(errors.Join(err, v.Publish(b.Now, expiring("t", "first", 2, 0)), v.Publish(b.Now, expiring("t", "on", 2, time.Second)), v.Publish(b.Now, expiring("t", "off", 2, 0))))
	b.Wait(time.Hour)
	for range 3 {
		var sent []string
		b.Sync()
		v.Drain(b.Now, func(d *route.Delivery) bool {
			if !d.Received {
				sent = append(sent, string(d.Payload))
			}
			return true
		})
		if !slices.Equal(sent, []string{"first", "off"}) || b.Stats().Expired != 1 {
			t.Errorf("sent %q, with %d expired", sent, b.Stats().Expired)
		}
		v = b.Join(hello)
	}
}

func TestAGroupPassesOverALossyMemberThatIsStuck(t *testing.T) {
	b := routetest.New(t, nil, route.Config{DropQoS0: true, Limits: route.Limits{Queue: 4 << 10}})
	stuck, busy := b.Join(route.Hello{}), b.Join(route.Hello{})
	for _, v := range []*routetest.Client{stuck, busy} {
		_, err := v.Subscribe(b.Now, "$share/g/job", route.Options{Shared: true})
		b.Must(err)
	}
	for range 200 {
		b.Must(busy.Say("job", "x"))
		busy.Take()
	}
	if lost := b.Stats().Lost; lost != 0 {
		t.Errorf("%d were lost", lost)
	}
}

func TestManyGroupsWithIdentifiersAreBoundedAndCounted(t *testing.T) {
	b := routetest.New(t, nil, route.Config{})
	v := b.Join(route.Hello{})
	for i := range uint32(2000) {
		_, err := v.Subscribe(b.Now, fmt.Sprintf("$share/g%d/t", i), route.Options{Shared: true, ID: i + 1})
		b.Must(err)
	}
	accepted, err := v.PublishAll(b.Now, slices.Repeat([]route.Publication{*expiring("t", "x", 0, 0)}, 100))
	if queued := b.Stats().QueuedBytes; accepted == 100 || queued < int64(accepted)*256*4 {
		t.Errorf("one call took %d messages (%v), which count as %d bytes", accepted, err, queued)
	}
	if ids := v.Take()[0].IDs; len(ids) != 256 {
		t.Errorf("a copy has %d identifiers", len(ids))
	}
}
