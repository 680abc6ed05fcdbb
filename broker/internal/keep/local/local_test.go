package local_test

import (
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/routetest"
)

var logger = route.Hello{Name: "logger", Persistent: true}

func logLength(t *testing.T, s store.Store) (entries int) {
	if err := s.Read(0, func(store.Entry) bool { entries++; return true }); err != nil {
		t.Fatal(err)
	}
	return entries
}

func TestABacklogIsStoredOnceLivesInTheStoreAndIsRemoved(t *testing.T) {
	const total = 100_000
	disk := store.NewMemory()
	b := routetest.New(t, disk, route.Config{})
	b.Join(logger, "t").Leave()
	b.Join(route.Hello{Name: "quitter", Persistent: true}, "t").Leave()
	present, publisher := b.Join(route.Hello{Name: "present", Persistent: true}, "t"), b.Join(route.Hello{})
	for i := range total {
		if b.Must(publisher.Say("t", strconv.Itoa(i))); i%1000 == 999 && len(present.Take()) != 1000 {
			t.Fatal("the present subscriber fell behind")
		}
	}
	if held, stored := b.Stats().QueuedBytes, logLength(t, disk); held != 0 || stored != total {
		t.Errorf("%d bytes are in memory, and %d entries in the store", held, stored)
	}
	b.Wait(route.TickInterval)
	b.Sync()
	b.Crash()
	b.Join(route.Hello{Name: "quitter"})
	all := b.Join(logger).Take()
	for i, d := range all {
		if string(d.Payload) != strconv.Itoa(i) || d.Serial != uint64(i+1) {
			t.Fatalf("message %d is %s, with serial %d", i, d.Payload, d.Serial)
		}
	}
	b.Wait(route.TickInterval)
	b.Sync()
	if left := logLength(t, disk); len(all) != total || left > 0 || b.Stats().BacklogBytes != 0 {
		t.Errorf("%d arrived, and %d entries are left", len(all), left)
	}
}

func TestAnAcknowledgementStartsNoCommitOfItsOwn(t *testing.T) {
	for name, next := range map[string]func(b *routetest.Bench, subscriber *routetest.Client){
		"the next message": func(b *routetest.Bench, _ *routetest.Client) { b.Must(b.Join(route.Hello{}).Retain("other", "x")) },
		"a tick":           func(b *routetest.Bench, _ *routetest.Client) { b.Wait(route.TickInterval) },
		"a goodbye":        func(_ *routetest.Bench, subscriber *routetest.Client) { subscriber.Leave() },
		"a stop": func(b *routetest.Bench, _ *routetest.Client) {
			ctx, stop := context.WithCancel(t.Context())
			stop()
			b.Must(b.Keeper.Run(ctx))
		},
	} {
		disk, commits := store.NewMemory(), 0
		b := routetest.New(t, disk, route.Config{OnCommit: func(time.Duration) { commits++ }})
		subscriber, publisher := b.Join(logger, "t"), b.Join(route.Hello{})
		b.Sync()
		commits = 0
		for range 10 {
			b.Must(publisher.Say("t", "x"))
			subscriber.Expect("x")
		}
		next(b, subscriber)
		b.Sync()
		b.Wait(route.TickInterval) // with nothing left to do
		if left := logLength(t, disk); commits != 11 || left != 0 || len(b.Keeper.SyncDue()) != 0 {
			t.Errorf("with %s: %d commits left %d entries", name, commits, left)
		}
		b.Crash()
		b.Join(logger).Expect()
	}
}

func TestASessionThatReturnsBeforeTheCommitGetsItsMessage(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	b.Join(logger, "t").Leave()
	b.Sync()
	b.Must(b.Join(route.Hello{}).Say("t", "just missed"))
	b.Join(logger).Expect("just missed")
}

func TestAnAbsentSessionLearnsWhatItsLimitCost(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{Limits: route.Limits{Backlog: 1000}})
	b.Join(logger, "t").Leave()
	publisher := b.Join(route.Hello{})
	for range 50 {
		b.Must(publisher.Say("t", "x"))
	}
	b.Sync()
	b.Crash()
	back := b.Join(logger)
	if got, lost := len(back.Take()), back.Lost(); lost == 0 || got+int(lost) != 50 {
		t.Errorf("got %d, and was told of %d lost", got, lost)
	}
}

func TestAnAbsentSessionExpires(t *testing.T) {
	b := routetest.New(t, nil, route.Config{})
	b.Join(logger, "t").Leave()
	b.Wait(7*24*time.Hour - time.Minute)
	back := b.Join(logger)
	back.Leave()
	b.Wait(7 * 24 * time.Hour)
	if !back.Present || b.Join(logger).Present {
		t.Error("the session did not last exactly seven days")
	}
}

func TestTheWillOfADeviceThatDiedWithTheBrokerIsPublished(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{})
	device := func(name string) route.Hello {
		return route.Hello{Name: name, KeepAlive: 10 * time.Second, Will: &route.Will{Topic: "state/" + name, Payload: []byte(name), Retain: true}}
	}
	b.Join(device("dead"))
	b.Join(device("survivor"))
	b.Join(device("polite")).Leave()
	b.Sync()
	b.Crash()
	watcher := b.Join(route.Hello{}, "state/+")
	b.Wait(14 * time.Second)
	b.Join(device("survivor"))
	watcher.Expect()
	b.Wait(time.Second)
	watcher.Expect("dead")
	b.Join(route.Hello{}, "state/+").Expect("dead")
}

func TestAClockThatSteppedOverARestartEndsNothingAndFreshensNothing(t *testing.T) {
	const months = 90 * 24 * time.Hour
	for _, step := range []time.Duration{months, -months} {
		b := routetest.New(t, store.NewMemory(), route.Config{})
		b.Join(logger, "t").Leave()
		b.Must(b.Join(route.Hello{}).Say("t", "reading"))
		b.Sync()
		b.Now = b.Now.Add(step)
		b.Crash()
		b.Wait(time.Minute)
		if d := b.Join(logger).Expect("reading")[0]; d.Age < time.Hour {
			t.Errorf("after a step of %v it is %v old", step, d.Age)
		}
	}
}

var newFolder = flag.String("new-folder", "", "write the sample data folder here, for a new format")

// fillSample stores one of everything.
func fillSample(b *routetest.Bench) {
	b.Must(b.Join(route.Hello{}).Retain("setpoint/room1", "kept"))
	device := b.Join(route.Hello{Name: "device", KeepAlive: time.Second, Will: &route.Will{Topic: "state/room1", Payload: []byte("offline"), QoS: 1}})
	v := b.Join(route.Hello{Name: "logger", Persistent: true, Stream: 77}, "t/+")
	b.Must(device.Say("t/a", "handled"))
	v.Expect("handled")
	b.Must(v.Publish(b.Now, &route.Publication{Topic: []byte("t/b"), Payload: []byte("owed"), QoS: 2, Once: 9, Serial: 41}))
	b.Sync()
	v.Drain(b.Now, func(*route.Delivery) bool { return true })
	v.MarkReceived(2)
	b.Sync()

	// Format 2 brought these.
	worker := b.Join(route.Hello{Name: "worker", Persistent: true, Expiry: time.Hour, Will: &route.Will{Topic: "late", Payload: []byte("delayed"), Delay: time.Minute}})
	_, err := worker.Subscribe(b.Now, "$share/g/job", route.Options{QoS: 1, ID: 7, Shared: true, KeepRetain: true})
	b.Must(err)
	worker.Close(b.Now, route.Refuse(route.Dropped, "gone"))
	b.Must(device.Publish(b.Now, &route.Publication{Topic: []byte("job"), Payload: []byte("work"), Properties: []byte{1, 1}, QoS: 1, Retain: true, Expiry: 2 * time.Hour}))
	b.Sync()
}

func checkFormat2(t *testing.T, b *routetest.Bench) {
	watcher := b.Join(route.Hello{}, "late")
	b.Wait(time.Minute)
	watcher.Expect("delayed")
	d := b.Join(route.Hello{Name: "worker", Persistent: true}).Expect("work")[0]
	if !slices.Equal(d.IDs, []uint32{7}) || !d.Retain || !slices.Equal(d.Properties, []byte{1, 1}) || d.ExpiresIn.Round(time.Hour) != 2*time.Hour {
		t.Errorf("got %+v", d)
	}
	b.Join(route.Hello{}, "job").Expect("work")
	b.Wait(2 * time.Hour)
	b.Join(route.Hello{}, "job").Expect()
}

// Every folder under testdata was written by a release, and must open for good.
func TestReleasedFoldersOpenWhole(t *testing.T) {
	open := func(dir string) *routetest.Bench {
		disk, err := store.Open(dir)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = disk.Close() })
		return routetest.New(t, disk, route.Config{})
	}
	if *newFolder != "" {
		fillSample(open(*newFolder))
		return
	}
	folders, _ := filepath.Glob("testdata/format*")
	if len(folders) == 0 {
		t.Fatal("there is no sample folder")
	}
	for _, folder := range folders {
		dir := t.TempDir()
		if err := os.CopyFS(dir, os.DirFS(folder)); err != nil {
			t.Fatal(err)
		}
		b := open(dir)
		v := b.Join(route.Hello{Name: "logger", Persistent: true, Stream: 77})
		if d := v.Expect("owed")[0]; d.Topic.Name != "t/b" || d.Serial != 2 || !d.Received || v.Accepted != 41 {
			t.Errorf("%s: got %+v, with %d accepted", folder, d, v.Accepted)
		}
		b.Must(errors.Join(v.Publish(b.Now, &route.Publication{Topic: []byte("t/b"), Once: 9}), v.Say("t/c", "still subscribed")))
		v.Expect("still subscribed")
		watcher := b.Join(route.Hello{}, "setpoint/+", "state/+")
		b.Wait(2 * time.Second)
		if watcher.Expect("kept", "offline"); filepath.Base(folder) != "format1" {
			checkFormat2(t, b)
		}
	}
}

// A store's checksums catch damage. Should any pass, it must be an error or harmless.
func FuzzRestore(f *testing.F) {
	f.Add("session/1", (&codec.Session{Name: "n", ID: 1}).AppendLocal(nil), []byte{1, 1, 1, 0, 1, 1, 't', 1, 'x'})
	f.Add("will/n", codec.Will{Will: route.Will{Topic: "t"}, KeepAlive: time.Second}.Append(nil), []byte{0})
	f.Add("retained/t", []byte{0, 1, 1, 't', 1, 'x'}, []byte{})
	f.Fuzz(func(t *testing.T, key string, value, entry []byte) {
		disk := store.NewMemory()
		if disk.Commit(store.Batch{State: []store.Change{{Key: key, Value: value}}, Append: []store.Entry{{Seq: 1, Data: entry}}}) != nil {
			return
		}
		k, err := local.New(time.Unix(0, 0), route.Config{}, disk)
		if err != nil {
			if !errors.Is(err, codec.ErrDamaged) {
				t.Errorf("the error does not say that the store is damaged: %v", err)
			}
			return
		}
		k.Router().Tick(time.Unix(1e6, 0))
		if err := k.Sync(time.Unix(1e6, 0)); err != nil {
			t.Error(err)
		}
	})
}
