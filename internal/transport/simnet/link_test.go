package simnet

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

var epoch = time.Unix(1000, 0)

// cross sends numbered datagrams, one every gap, and returns them as they arrive.
func cross(l *Link, count, size int, gap time.Duration) (numbers []int, last time.Duration) {
	data := make([]byte, size)
	for i := range count {
		binary.BigEndian.PutUint32(data, uint32(i))
		l.Send(epoch.Add(time.Duration(i)*gap), data)
	}
	for due := l.Deadline(); !due.IsZero(); due = l.Deadline() {
		data, _ := l.Receive(due)
		numbers, last = append(numbers, int(binary.BigEndian.Uint32(data))), due.Sub(epoch)
	}
	return numbers, last
}

func TestDelayKeepsOrderAndIsExact(t *testing.T) {
	l := NewLink(Faults{Delay: time.Second}, 1)
	l.Send(epoch, []byte("x"))
	if _, early := l.Receive(epoch.Add(time.Second - 1)); early {
		t.Fatal("arrived early")
	}
	if data, ok := l.Receive(epoch.Add(time.Second)); !ok || string(data) != "x" {
		t.Fatalf("got %q, %v", data, ok)
	}
	if numbers, _ := cross(l, 100, 4, 0); len(numbers) != 100 || !slices.IsSorted(numbers) {
		t.Fatalf("got %v", numbers)
	}
}

func TestFaultsHappenAsOftenAsAsked(t *testing.T) {
	const count = 20000
	through := func(f Faults) []int {
		numbers, _ := cross(NewLink(f, 7), count, 4, 10*time.Microsecond)
		return numbers
	}
	overtaken, highest := 0, 0
	for _, n := range through(Faults{Reorder: 0.1}) {
		if highest = max(highest, n); n < highest {
			overtaken++
		}
	}
	for name, c := range map[string]struct{ got, want int }{
		"lost":       {count - len(through(Faults{Loss: 0.2})), count / 5},
		"duplicated": {len(through(Faults{Duplicate: 0.1})) - count, count / 10},
		"overtaken":  {overtaken, count / 10},
	} {
		if c.got < c.want*9/10 || c.got > c.want*11/10 {
			t.Errorf("%d %s, want about %d", c.got, name, c.want)
		}
	}
}

func TestASeedRepeats(t *testing.T) {
	run := func(seed uint64) []int {
		numbers, _ := cross(NewLink(Faults{Loss: 0.2, Duplicate: 0.1, Reorder: 0.1}, seed), 500, 4, time.Millisecond)
		return numbers
	}
	if first := run(1); !slices.Equal(first, run(1)) || slices.Equal(first, run(2)) {
		t.Fatal("the seed does not decide the outcome")
	}
}

func TestANarrowLinkPacesAndDropsTheTail(t *testing.T) {
	narrow := Faults{Rate: 100_000, Queue: 10}
	l := NewLink(narrow, 1)
	numbers, last := cross(l, 25, 1000, 0)
	if len(numbers) != 10 || numbers[9] != 9 || last != 100*time.Millisecond || l.Stats().Overflowed != 15 {
		t.Fatalf("a burst: %v by %v, %+v", numbers, last, l.Stats())
	}
	if numbers, _ := cross(NewLink(narrow, 1), 500, 1000, 10*time.Millisecond); len(numbers) != 500 {
		t.Fatalf("at the link's rate, %d of 500 arrived", len(numbers))
	}
}

func TestFadesKeepTheLossAndLastATimeAtAnyRate(t *testing.T) {
	const count, burst = 200_000, 20 * time.Millisecond
	for _, gap := range []time.Duration{time.Millisecond / 2, 2 * time.Millisecond} {
		l, fades, wasLost := NewLink(Faults{Loss: 0.1, Burst: burst}, 3), 0, false
		for i := range count {
			now := epoch.Add(time.Duration(i) * gap)
			l.Send(now, nil)
			_, arrived := l.Receive(now)
			if !arrived && !wasLost {
				fades++
			}
			wasLost = !arrived
		}
		lost := int(l.Stats().Lost)
		if mean := time.Duration(lost) * gap / time.Duration(fades); lost < count*85/1000 || lost > count*115/1000 || (mean-burst).Abs() > burst*15/100 {
			t.Errorf("one every %v: %d of %d lost, in fades of %v", gap, lost, count, mean)
		}
	}
}

func TestAFadeEndsWithTheLoss(t *testing.T) {
	l := NewLink(Faults{Loss: 1, Burst: time.Hour}, 1)
	during, _ := cross(l, 10, 4, 0)
	l.SetFaults(Faults{Burst: time.Hour})
	if after, _ := cross(l, 10, 4, 0); len(during) != 0 || len(after) != 10 {
		t.Fatalf("%v arrived during it, and %v after", during, after)
	}
}

func TestAPolicerPassesItsBucketThenItsRateAndDelaysNothing(t *testing.T) {
	policer := Faults{Rate: 100_000, Bucket: 5500}
	l := NewLink(policer, 1)
	if numbers, last := cross(l, 25, 1000, 0); len(numbers) != 5 || last != 0 || l.Stats().Overflowed != 20 {
		t.Fatalf("a burst: %v by %v, %+v", numbers, last, l.Stats())
	}
	if numbers, _ := cross(NewLink(policer, 1), 1001, 1000, time.Millisecond); len(numbers) != 105 {
		t.Fatalf("%d passed in a second at ten times the rate", len(numbers))
	}
}

func TestQueueTimeBoundsTheWaitAtAnySize(t *testing.T) {
	for size, want := range map[int]int{10: 201, 1000: 3} {
		if numbers, _ := cross(NewLink(Faults{Rate: 100_000, QueueTime: 20 * time.Millisecond}, 1), 500, size, 0); len(numbers) != want {
			t.Errorf("%d of %d bytes passed, want %d", len(numbers), size, want)
		}
	}
}

func TestWhatIsInFlightIsBounded(t *testing.T) {
	l := NewLink(Faults{Delay: time.Hour}, 1)
	for range maxInFlight + 5 {
		l.Send(epoch, nil)
	}
	if got := l.Stats().Overflowed; got != 5 {
		t.Fatalf("%d overflowed", got)
	}
}

func TestValidateNamesTheValue(t *testing.T) {
	for name, f := range map[string]Faults{
		"loss": {Loss: 20}, "duplicate": {Duplicate: -1}, "reorder": {Reorder: math.NaN()},
		"delay": {Delay: -1}, "rate": {Rate: -1}, "queue": {Queue: -1},
		"burst": {Burst: -1}, "queue time": {QueueTime: -1}, "bucket is -1": {Rate: 1, Bucket: -1}, "bucket is 1,": {Bucket: 1},
	} {
		if err := f.Validate(); err == nil || !strings.HasPrefix(err.Error(), name) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
