package local_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/routetest"
)

// meteredStore counts the bytes that are read from the log.
type meteredStore struct {
	store.Store
	bytes, scans int
}

func (s *meteredStore) meter(visit func(store.Entry) bool) func(store.Entry) bool {
	return func(e store.Entry) bool {
		s.bytes += len(e.Data)
		return visit(e)
	}
}

func (s *meteredStore) Read(after uint64, visit func(store.Entry) bool) error {
	s.scans++
	return s.Store.Read(after, s.meter(visit))
}

func (s *meteredStore) Get(seqs []uint64, visit func(store.Entry) bool) error {
	return s.Store.Get(seqs, s.meter(visit))
}

func device(i int) route.Hello { return route.Hello{Name: strconv.Itoa(i), Persistent: true} }

func TestReturningSessionsReadTheLogOnceBetweenThem(t *testing.T) {
	const sessions, owed = 300, 20
	for name, topics := range map[string]int{"the same messages": 1, "a few groups": 10, "their own": sessions} {
		disk := &meteredStore{Store: store.NewMemory()}
		b := routetest.New(t, disk, route.Config{})
		for i := range sessions {
			b.Join(device(i), strconv.Itoa(i%topics)).Leave()
		}
		source, want := b.Join(route.Hello{}), make([]string, owed)
		for i := range owed * topics {
			want[i/topics] = strconv.Itoa(i / topics)
			b.Must(source.Say(strconv.Itoa(i%topics), want[i/topics]))
		}
		b.Sync()
		b.Crash()
		logSize := disk.bytes
		for i := range sessions {
			v := b.Join(device(i))
			v.Expect(want...)
			v.Leave()
		}
		if b.Sync(); disk.bytes != 2*logSize || logLength(t, disk) != 0 || b.Stats().QueuedBytes != 0 {
			t.Errorf("%s: they read %d bytes of a log of %d, and left %+v", name, disk.bytes-logSize, logSize, b.Stats())
		}
	}
}

func TestSessionsThatReturnTogetherShareTheirMessages(t *testing.T) {
	const sessions, size = 50, 100_000
	b := routetest.New(t, store.NewMemory(), route.Config{})
	for i := range sessions {
		b.Join(device(i), "t").Leave()
	}
	b.Must(b.Join(route.Hello{}).Say("t", string(make([]byte, size))))
	b.Sync()
	b.Crash()
	for i := range sessions {
		b.Join(device(i))
		b.Sync()
	}
	if held := b.Stats().QueuedBytes; held < size || held >= 2*size {
		t.Errorf("%d bytes are in memory for one message of %d", held, size)
	}
}

// With little memory the indexes stop growing, and the cache keeps almost nothing.
func TestBacklogsStayWholeWhenTheirIndexesDoNotFit(t *testing.T) {
	const sessions = 12
	random, disk := rand.New(rand.NewPCG(1, 2)), &meteredStore{Store: store.NewMemory()}
	b := routetest.New(t, disk, route.Config{Limits: route.Limits{Memory: 8 << 10}})
	var want [sessions][]string
	visit := func(i int) {
		v := b.Join(device(i), "all", strconv.Itoa(i))
		v.Expect(want[i]...)
		v.Leave()
		want[i] = nil
	}
	for i := range sessions {
		visit(i)
	}
	source, restarts := b.Join(route.Hello{}), 1
	for step := range 6000 {
		i, payload := random.IntN(sessions), fmt.Sprint(step)
		switch choice := random.IntN(1000); {
		case choice < 5:
			visit(i)
		case choice < 6:
			b.Join(route.Hello{Name: device(i).Name}).Leave()
			want[i] = nil
			visit(i)
		case choice < 7:
			b.Crash()
			source, restarts = b.Join(route.Hello{}), restarts+1
		case choice < 100:
			b.Must(source.Say("all", payload))
			for i := range want {
				want[i] = append(want[i], payload)
			}
		default:
			b.Must(source.Say(strconv.Itoa(i), payload))
			want[i] = append(want[i], payload)
		}
		b.Sync()
	}
	for i := range sessions {
		visit(i)
	}
	if b.Sync(); disk.scans < 10*restarts || logLength(t, disk) != 0 || b.Stats().BacklogBytes != 0 {
		t.Errorf("%d scans in %d runs left %d entries and %+v", disk.scans, restarts, logLength(t, disk), b.Stats())
	}
}

func TestFiltersThatOutliveTheirSessionAreDeletedAtTheNextStart(t *testing.T) {
	disk := store.NewMemory()
	b := routetest.New(t, disk, route.Config{})
	v := b.Join(logger)
	for i := range 1000 {
		_, err := v.Subscribe(b.Now, strconv.Itoa(i), route.Options{})
		b.Must(err)
	}
	b.Sync()
	b.Join(route.Hello{Name: logger.Name})
	b.Must(b.Keeper.Sync(b.Now)) // and no Work
	b.Crash()
	b.Sync()
	b.Must(disk.State(func(key string, _ []byte) error {
		if key != "clock" {
			return fmt.Errorf("%s is left", key)
		}
		return nil
	}))
}

func TestALossyFilterIsStillLossyAfterARestart(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{Limits: route.Limits{Backlog: 1000}})
	_, err := b.Join(logger).Subscribe(b.Now, "t", route.Options{QoS: 1, Lossy: true})
	b.Must(err)
	b.Sync()
	b.Crash()
	observer, source := b.Join(logger), b.Join(route.Hello{})
	for range 100 {
		b.Must(source.Say("t", "x"))
	}
	if got := len(observer.Take()); got == 0 || got+int(observer.Lost()) != 100 {
		t.Errorf("got %d, and was told of %d lost", got, observer.Lost())
	}
}

func TestABacklogLargerThanMemoryIsLoadedManyMessagesAtATime(t *testing.T) {
	b := routetest.New(t, store.NewMemory(), route.Config{Limits: route.Limits{Memory: 40_000}})
	b.Join(logger, "t").Leave()
	source := b.Join(route.Hello{})
	for range 500 {
		b.Must(source.Say("t", "x"))
		b.Sync()
	}
	b.Join(logger)
	if b.Sync(); b.Stats().QueuedBytes < 20_000 || b.Stats().QueuedBytes > 21_000 {
		t.Errorf("%d bytes were loaded, want half of the memory", b.Stats().QueuedBytes)
	}
}

func TestSessionsThatShareLittleMemoryReadOnlyWhatFits(t *testing.T) {
	const sessions, owed, size, perTurn = 10, 300, 2000, 20
	disk := &meteredStore{Store: store.NewMemory()}
	b := routetest.New(t, disk, route.Config{Limits: route.Limits{Memory: 2 << 20}})
	source, readers := b.Join(route.Hello{}), []*routetest.Client{}
	for i := range sessions {
		b.Join(device(i), strconv.Itoa(i)).Leave()
		for range owed {
			b.Must(source.Say(strconv.Itoa(i), string(make([]byte, size))))
			b.Sync()
		}
	}
	for i := range sessions {
		readers = append(readers, b.Join(device(i)))
	}
	for b.Stats().BacklogBytes > 0 {
		for _, v := range readers {
			b.Sync()
			last, left := uint64(0), perTurn
			v.Drain(b.Now, func(d *route.Delivery) bool {
				if left--; left >= 0 {
					last = d.Serial
				}
				return left >= 0
			})
			v.Ack(b.Now, last)
		}
	}
	if delivered := sessions * owed * size; disk.bytes > delivered*5/4 {
		t.Errorf("they read %d bytes to deliver %d", disk.bytes, delivered)
	}
}
