package local_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/routetest"
)

type failingStore struct {
	store.Store
	err, readErr error
}

func (s *failingStore) Get(seqs []uint64, visit func(store.Entry) bool) error {
	if s.readErr != nil {
		return s.readErr
	}
	return s.Store.Get(seqs, visit)
}

func (s *failingStore) Commit(batch store.Batch) error {
	if s.err != nil {
		return s.err
	}
	return s.Store.Commit(batch)
}

var errFull = errors.New("no space left on device")

func failSync(t *testing.T, b *routetest.Bench) {
	t.Helper()
	if err := b.Keeper.Sync(b.Now); !errors.Is(err, errFull) {
		t.Fatalf("the commit ended with %v", err)
	}
}

func TestAFailingDiskAcknowledgesNothingAndStopsOnlyWhatNeedsIt(t *testing.T) {
	disk := &failingStore{Store: store.NewMemory()}
	b := routetest.New(t, disk, route.Config{})
	publisher, bystander := b.Join(route.Hello{}), b.Join(route.Hello{}, "live")
	b.Must(publisher.Retain("kept", "safe"))
	b.Sync()

	disk.err = errFull
	b.Must(publisher.Retain("doomed", "x"))
	if failSync(t, b); publisher.Settled(publisher.Ticket()) {
		t.Fatal("a failed commit settled")
	}
	b.Refused(publisher.Closed(), route.Storage, "no space left")
	b.Refused(bystander.Retain("more", "x"), route.Storage, "no space left")
	b.Must(bystander.Say("live", "goes on"))

	disk.err = nil
	b.Crash()
	b.Join(route.Hello{}, "#").Expect("safe")
}

func TestWillsAndQoS0GoOnWhileTheDiskIsFull(t *testing.T) {
	var log strings.Builder
	disk := &failingStore{Store: store.NewMemory()}
	b := routetest.New(t, disk, route.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	b.Join(logger, "t").Leave()
	watcher := b.Join(route.Hello{}, "t", "will")
	b.Sync()

	disk.err = errFull
	// The first pair finds out that the disk is full, and the second comes after.
	for _, name := range []string{"first", "second"} {
		v := b.Join(route.Hello{Name: name, Will: &route.Will{Topic: "will", Payload: []byte(name + " left")}})
		welcome := v.Ticket()
		b.Must(v.Publish(b.Now, &route.Publication{Topic: []byte("t"), Payload: []byte(name), Retain: true}))
		if name == "first" {
			failSync(t, b)
		}
		if v.Closed() != nil || !v.Settled(welcome) || !v.Settled(v.Ticket()) {
			t.Fatalf("the %s client waits for the disk, or is closed for: %v", name, v.Closed())
		}
		b.Refused(v.Say("t", "needs an ACK"), route.Storage, "no space left")
		v.Close(b.Now, route.Refuse(route.Dropped, "gone"))
	}
	failSync(t, b)
	if stats := b.Stats(); stats.Unstored != 4 || stats.Lost != 1 {
		t.Errorf("%d are counted as not stored, and %d as lost", stats.Unstored, stats.Lost)
	}
	for _, line := range []string{`a will could not be stored, and is kept in memory only" client=second`, "client=logger limit=disk", "count=2"} {
		if !strings.Contains(log.String(), line) {
			t.Errorf("the log lacks %q:\n%s", line, &log)
		}
	}

	disk.err = nil
	b.Wait(route.TickInterval)
	watcher.Expect("first", "first left", "second", "second left")
	b.Crash()
	back, later := b.Join(logger), b.Join(route.Hello{}, "t", "will")
	if back.Expect("first"); back.Lost() != 1 {
		t.Errorf("the absent session is told of %d lost messages", back.Lost())
	}
	b.Wait(time.Hour)
	later.Expect("second")
}

func TestWhatWaitsForAFullDiskIsBounded(t *testing.T) {
	const memory = 160_000
	disk := &failingStore{Store: store.NewMemory(), err: errFull}
	b := routetest.New(t, disk, route.Config{Limits: route.Limits{Memory: memory}})
	for i := range 1000 {
		b.Join(route.Hello{Name: device(i).Name, Will: &route.Will{Topic: "will", Payload: make([]byte, 100)}})
		if i == 0 {
			failSync(t, b)
		}
	}
	disk.err = nil
	b.Must(b.Keeper.Sync(b.Now))
	size := 0
	b.Must(disk.State(func(key string, value []byte) error { size += len(key) + len(value); return nil }))
	if size < memory/16 || size > memory/16+200 {
		t.Errorf("%d bytes waited, and their share is %d", size, memory/16)
	}
}

func TestAFailedReadHoldsUpNoCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := routetest.New(t, &failingStore{Store: store.NewMemory(), readErr: errors.New("input/output error")}, route.Config{})
		b.Join(logger, "t").Leave()
		source := b.Join(route.Hello{})
		b.Must(source.Say("t", "x"))
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go func() { _ = b.Keeper.Run(ctx) }()

		reader := b.Join(logger)
		synctest.Wait()
		b.Refused(reader.Closed(), route.Storage, "input/output error")
		b.Must(source.Retain("kept", "x"))
		if synctest.Wait(); !source.Settled(source.Ticket()) {
			t.Error("a message was not acknowledged, though the disk can be written")
		}
	})
}

func TestAClientWhoseWillWasNotDeletedReturnsWhileTheDiskIsFull(t *testing.T) {
	disk := &failingStore{Store: store.NewMemory()}
	b := routetest.New(t, disk, route.Config{})
	hello := route.Hello{Name: "sensor", Stream: 1, Will: &route.Will{Topic: "will"}}
	first := b.Join(hello)
	b.Sync()
	disk.err = errFull
	first.Close(b.Now, route.Refuse(route.Timeout, "silent"))
	ticket := first.Required()
	failSync(t, b)
	back := b.Join(hello)
	back.Inherit(ticket)
	if failSync(t, b); back.Closed() != nil || !back.Settled(back.Ticket()) {
		t.Errorf("it waits for the disk, or is closed for: %v", back.Closed())
	}
}

func TestALossySessionMissesWhatAFullDiskCannotTake(t *testing.T) {
	disk := &failingStore{Store: store.NewMemory()}
	b := routetest.New(t, disk, route.Config{})
	observer := b.Join(logger)
	_, err := observer.Subscribe(b.Now, "t", route.Options{QoS: 1, Lossy: true})
	b.Must(err)
	b.Sync()
	disk.err = errFull
	b.Must(b.Join(route.Hello{}).Retain("kept", "x"))
	failSync(t, b)
	source := b.Join(route.Hello{})
	if b.Must(source.Say("t", "x")); !source.Settled(source.Ticket()) || observer.Lost() != 1 {
		t.Errorf("acknowledged: %v; counted as lost: %d", source.Settled(source.Ticket()), observer.Lost())
	}
}
