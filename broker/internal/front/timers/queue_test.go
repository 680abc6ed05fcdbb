package timers

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

var start = time.Unix(1e9, 0)

// numbered returns timers that note their index when they run.
func numbered(count int, ran *[]int) []Timer {
	all := make([]Timer, count)
	for i := range all {
		all[i].Task = Func(func(time.Time) { *ran = append(*ran, i) })
	}
	return all
}

func TestATimerRunsAtItsEarliestTimeUnlessItIsStopped(t *testing.T) {
	var ran []int
	q, all, random := New(start), numbered(100, &ran), rand.New(rand.NewPCG(1, 2))
	want := map[int]time.Time{}
	for range 1000 {
		i, due := random.IntN(len(all)), start.Add(time.Duration(1+random.IntN(1000))*time.Second)
		if random.IntN(5) == 0 {
			due = time.Time{}
			delete(want, i)
		} else if was, set := want[i]; !set || due.Before(was) {
			want[i] = due
		}
		q.Schedule(&all[i], due)
	}
	for now := start; !now.IsZero(); ran = nil {
		next := q.Run(now)
		for _, i := range ran {
			if !want[i].Equal(now) {
				t.Errorf("timer %d ran at %v, want %v", i, now, want[i])
			}
			delete(want, i)
		}
		now = next
	}
	if len(want) > 0 {
		t.Errorf("never ran: %v", want)
	}
}

func TestATurnIsBoundedAndANewcomerPassesTheBacklog(t *testing.T) {
	for name, ready := range map[string]func(*Queue, *Timer){
		"woken":    (*Queue).Wake,
		"deferred": (*Queue).Defer,
		"due":      func(q *Queue, t *Timer) { q.Schedule(t, start) },
	} {
		var ran []int
		q, all := New(start), numbered(10_001, &ran)
		for i := range all[1:] {
			ready(q, &all[i+1])
		}
		served := map[int]bool{}
		for more := true; more; ran = nil {
			q.Wake(&all[0])
			if more = !q.Run(start).IsZero(); len(ran) > maxWoken+smallBacklog+1 || !slices.Contains(ran, 0) {
				t.Fatalf("%s: a turn ran %d tasks, the newcomer at %d", name, len(ran), slices.Index(ran, 0))
			}
			for _, i := range ran {
				served[i] = true
			}
		}
		if len(served) != len(all) {
			t.Errorf("%s: %d of %d ran", name, len(served), len(all))
		}
	}
}

func TestOnlyAWakeBetweenTurnsSignals(t *testing.T) {
	var ran []int
	q, all := New(start), numbered(2, &ran)
	q.BeginTurn()
	q.Wake(&all[0])
	q.Wake(&all[0])
	if q.Run(start); len(q.Woken()) != 0 || len(ran) != 1 {
		t.Errorf("%d signals and %d runs", len(q.Woken()), len(ran))
	}
	if q.Wake(&all[1]); len(q.Woken()) != 1 {
		t.Error("no signal came")
	}
}

func TestABulkTaskGivesWayOnlyInACrowd(t *testing.T) {
	for count, first := range map[int]int{2: 0, 100: 1} {
		var ran []int
		q, all := New(start), numbered(count, &ran)
		all[0].Step(true)
		for i := range all {
			q.Wake(&all[i])
		}
		if q.Run(start); len(ran) != count || ran[0] != first {
			t.Errorf("of %d, these ran: %v", count, ran)
		}
	}
}
