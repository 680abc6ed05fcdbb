package route

import (
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

var logger = Hello{Name: "logger", Persistent: true}

func logLength(t *testing.T, s store.Store) (entries int) {
	if err := s.Read(0, func(store.Entry) bool { entries++; return true }); err != nil {
		t.Fatal(err)
	}
	return entries
}

func TestABacklogIsStoredOnceLivesInTheStoreAndIsRemoved(t *testing.T) {
	const total = 100_000
	disk := store.NewMemory()
	b := newBench(t, Config{Store: disk})
	b.join(logger, "t").leave()
	b.join(Hello{Name: "quitter", Persistent: true}, "t").leave()
	present, publisher := b.join(Hello{Name: "present", Persistent: true}, "t"), b.join(Hello{})
	for i := range total {
		if b.must(publisher.say("t", strconv.Itoa(i))); i%1000 == 999 && len(present.take()) != 1000 {
			t.Fatal("the present subscriber fell behind")
		}
	}
	if held, stored := b.Stats().QueuedBytes, logLength(t, disk); held != 0 || stored != total {
		t.Errorf("%d bytes are in memory, and %d entries in the store", held, stored)
	}
	b.wait(TickInterval)
	b.sync()
	b.crash()
	b.join(Hello{Name: "quitter"})
	all := b.join(logger).take()
	for i, d := range all {
		if string(d.Payload) != strconv.Itoa(i) || d.Serial != uint64(i+1) {
			t.Fatalf("message %d is %s, with serial %d", i, d.Payload, d.Serial)
		}
	}
	b.wait(TickInterval)
	b.sync()
	if left := logLength(t, disk); len(all) != total || left > 0 || b.Stats().BacklogBytes != 0 {
		t.Errorf("%d arrived, and %d entries are left", len(all), left)
	}
}

func TestAnAcknowledgementStartsNoCommitOfItsOwn(t *testing.T) {
	for name, next := range map[string]func(b *bench, subscriber *visitor){
		"the next message": func(b *bench, _ *visitor) { b.must(b.join(Hello{}).keep("other", "x")) },
		"a tick":           func(b *bench, _ *visitor) { b.wait(TickInterval) },
		"a goodbye":        func(_ *bench, subscriber *visitor) { subscriber.leave() },
		"a stop": func(b *bench, _ *visitor) {
			ctx, stop := context.WithCancel(t.Context())
			stop()
			b.must(b.Run(ctx))
		},
	} {
		disk, commits := store.NewMemory(), 0
		b := newBench(t, Config{Store: disk, OnCommit: func(time.Duration) { commits++ }})
		subscriber, publisher := b.join(logger, "t"), b.join(Hello{})
		b.sync()
		commits = 0
		for range 10 {
			b.must(publisher.say("t", "x"))
			subscriber.expect("x")
		}
		next(b, subscriber)
		b.sync()
		b.wait(TickInterval) // with nothing left to do
		if left := logLength(t, disk); commits != 11 || left != 0 || len(b.journal.work) != 0 {
			t.Errorf("with %s: %d commits left %d entries", name, commits, left)
		}
		b.crash()
		b.join(logger).expect()
	}
}

func TestASessionThatReturnsBeforeTheCommitGetsItsMessage(t *testing.T) {
	b := newBench(t, Config{Store: store.NewMemory()})
	b.join(logger, "t").leave()
	b.sync()
	b.must(b.join(Hello{}).say("t", "just missed"))
	b.join(logger).expect("just missed")
}

func TestAnAbsentSessionLearnsWhatItsLimitCost(t *testing.T) {
	b := newBench(t, Config{Store: store.NewMemory(), Limits: Limits{Backlog: 1000}})
	b.join(logger, "t").leave()
	publisher := b.join(Hello{})
	for range 50 {
		b.must(publisher.say("t", "x"))
	}
	b.sync()
	b.crash()
	back := b.join(logger)
	if got, lost := len(back.take()), back.Lost(); lost == 0 || got+int(lost) != 50 {
		t.Errorf("got %d, and was told of %d lost", got, lost)
	}
}

func TestAnAbsentSessionExpires(t *testing.T) {
	b := newBench(t, Config{})
	b.join(logger, "t").leave()
	b.wait(7*24*time.Hour - time.Minute)
	back := b.join(logger)
	back.leave()
	b.wait(7 * 24 * time.Hour)
	if !back.Present || b.join(logger).Present {
		t.Error("the session did not last exactly seven days")
	}
}

func TestTheWillOfADeviceThatDiedWithTheBrokerIsPublished(t *testing.T) {
	b := newBench(t, Config{Store: store.NewMemory()})
	device := func(name string) Hello {
		return Hello{Name: name, KeepAlive: 10 * time.Second, Will: &Will{Topic: "state/" + name, Payload: []byte(name), Retain: true}}
	}
	b.join(device("dead"))
	b.join(device("survivor"))
	b.join(device("polite")).leave()
	b.sync()
	b.crash()
	watcher := b.join(Hello{}, "state/+")
	b.wait(14 * time.Second)
	b.join(device("survivor"))
	watcher.expect()
	b.wait(time.Second)
	watcher.expect("dead")
	b.join(Hello{}, "state/+").expect("dead")
}

func TestAClockThatSteppedOverARestartEndsNothingAndFreshensNothing(t *testing.T) {
	const months = 90 * 24 * time.Hour
	for _, step := range []time.Duration{months, -months} {
		b := newBench(t, Config{Store: store.NewMemory()})
		b.join(logger, "t").leave()
		b.must(b.join(Hello{}).say("t", "reading"))
		b.sync()
		b.now = b.now.Add(step)
		b.crash()
		b.wait(time.Minute)
		if d := b.join(logger).expect("reading")[0]; d.Age < time.Hour {
			t.Errorf("after a step of %v it is %v old", step, d.Age)
		}
	}
}

type failingStore struct {
	store.Store
	err error
}

func (s *failingStore) Commit(batch store.Batch) error {
	if s.err != nil {
		return s.err
	}
	return s.Store.Commit(batch)
}

func TestAFailingDiskAcknowledgesNothingAndStopsOnlyWhatNeedsIt(t *testing.T) {
	disk := &failingStore{Store: store.NewMemory()}
	b := newBench(t, Config{Store: disk})
	publisher, bystander := b.join(Hello{}), b.join(Hello{}, "live")
	b.must(publisher.keep("kept", "safe"))
	b.sync()

	disk.err = errors.New("no space left on device")
	b.must(publisher.keep("doomed", "x"))
	if err := b.Sync(b.now); err == nil || publisher.Settled(publisher.Ticket()) {
		t.Fatal("a failed commit settled")
	}
	b.refused(publisher.Closed(), Storage, "no space left")
	b.refused(bystander.keep("more", "x"), Storage, "no space left")
	b.must(bystander.say("live", "goes on"))

	disk.err = nil
	b.crash()
	b.join(Hello{}, "#").expect("safe")
}

var newFolder = flag.String("new-folder", "", "write the sample data folder here, for a new format")

// fillSample stores one of everything.
func fillSample(b *bench) {
	b.must(b.join(Hello{}).keep("setpoint/room1", "kept"))
	device := b.join(Hello{Name: "device", KeepAlive: time.Second, Will: &Will{Topic: "state/room1", Payload: []byte("offline"), QoS: 1}})
	v := b.join(Hello{Name: "logger", Persistent: true, Stream: 77}, "t/+")
	b.must(device.say("t/a", "handled"))
	v.expect("handled")
	b.must(v.Publish(b.now, &Publication{Topic: []byte("t/b"), Payload: []byte("owed"), QoS: 2, Once: 9, Serial: 41}))
	b.sync()
	v.Drain(b.now, func(*Delivery) bool { return true })
	v.MarkReceived(2)
	b.sync()
}

// Every folder under testdata was written by a release, and must open for good.
func TestReleasedFoldersOpenWhole(t *testing.T) {
	open := func(dir string) *bench {
		disk, err := store.Open(dir)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = disk.Close() })
		return newBench(t, Config{Store: disk})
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
		v := b.join(Hello{Name: "logger", Persistent: true, Stream: 77})
		if d := v.expect("owed")[0]; d.Topic.Name != "t/b" || d.Serial != 2 || !d.Received || v.Accepted != 41 {
			t.Errorf("%s: got %+v, with %d accepted", folder, d, v.Accepted)
		}
		b.must(errors.Join(v.Publish(b.now, &Publication{Topic: []byte("t/b"), Once: 9}), v.say("t/c", "still subscribed")))
		v.expect("still subscribed")
		watcher := b.join(Hello{}, "setpoint/+", "state/+")
		b.wait(2 * time.Second)
		watcher.expect("kept", "offline")
	}
}

// A store's checksums catch damage. Should any pass, it must be an error or harmless.
func FuzzRestore(f *testing.F) {
	f.Add("session/1", appendSession(nil, &session{name: "n", backlog: &backlog{id: 1}}), []byte{1, 1, 1, 0, 1, 1, 't', 1, 'x'})
	f.Add("will/n", appendWill(nil, &Will{Topic: "t"}, "", time.Second), []byte{0})
	f.Add("retained/t", []byte{0, 1, 1, 't', 1, 'x'}, []byte{})
	f.Fuzz(func(t *testing.T, key string, value, entry []byte) {
		disk := store.NewMemory()
		if disk.Commit(store.Batch{State: []store.Change{{Key: key, Value: value}}, Append: []store.Entry{{Seq: 1, Data: entry}}}) != nil {
			return
		}
		r, err := New(time.Unix(0, 0), Config{Store: disk})
		if err != nil {
			if !errors.Is(err, errDamaged) {
				t.Errorf("the error does not say that the store is damaged: %v", err)
			}
			return
		}
		r.Tick(time.Unix(1e6, 0))
		if err := r.Sync(time.Unix(1e6, 0)); err != nil {
			t.Error(err)
		}
	})
}

func TestASharedLogGetsAPositionAtOnce(t *testing.T) {
	r, shared, err := NewShared(time.Unix(0, 0), Config{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if r.journal.touchLater(&session{backlog: &backlog{}}); len(shared.Work()) == 0 {
		t.Error("it was put off")
	}
}
