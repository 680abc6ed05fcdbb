package simulation

import (
	"bytes"
	"flag"
	"io"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

const (
	usualSeeds = 400
	shortSeeds = 50
	// reported is how many failures end a run early.
	reported = 10
)

var (
	seeds  = flag.Uint64("seeds", 0, "run the seeds from 1 to this")
	replay = flag.Uint64("seed", 0, "run only this seed, and with -v print its trace")
)

// exercised must each happen in the usual seeds, or a check has had nothing to find.
var exercised = []string{
	"an early copy", "a partition", "a new address", "a dead port", "a stalled handler", "a client's crash", "a client's goodbye",
	"a power cut", "a clean stop", "a slow disk", "a commit failed",
	"an unfinished commit was forgotten", "an unfinished commit was kept",
	"a publisher was told of a failure", "closed as too slow", "told of lost messages", "a limit cost acknowledged messages",
	"a message was repeated after a restart", "a subscriber's next run got a message again",
	"a lossy subscriber missed messages", "a stale reading arrived", "an old command to heat arrived",
	"properties arrived", "a message expired in an outbox", "a message expired in the broker", "a message expired in an inbox", "a group shared messages",
	"the sensor went for good", "the dashboard went for good", "the broker went for good",
}

var exercisedWithRelays = []string{
	"a relay dropped out", "a relay came up on", "a relay came up off", "a relay reported late", "a relay was on with no reason",
	"a glitch", "a glitch was held back", "an on was withdrawn", "a power cut", "a partition", "seconds with the relay reachable",
}

// A scenario runs one seed.
type scenario func(seed uint64, trace io.Writer) *world

func TestThePromisesHold(t *testing.T) { check(t, simulate, exercised) }

func TestRelaysFailSafe(t *testing.T) { check(t, simulateRelay, exercisedWithRelays) }

func check(t *testing.T, simulate scenario, exercised []string) {
	if *replay != 0 {
		if err := simulate(*replay, t.Output()).failure; err != nil {
			t.Fatal(err)
		}
		return
	}
	count := *seeds
	if count == 0 {
		if count = usualSeeds; testing.Short() {
			count = shortSeeds
		}
	}
	total := runSeeds(t, simulate, count)
	for _, what := range slices.Sorted(maps.Keys(total)) {
		t.Logf("%9d %s", total[what], what)
	}
	for _, what := range exercised {
		if total[what] == 0 && count >= usualSeeds && !t.Failed() {
			t.Errorf("in %d seeds, this never happened: %s", count, what)
		}
	}
}

func runSeeds(t *testing.T, simulate scenario, count uint64) tally {
	var (
		workers        sync.WaitGroup
		next, failures atomic.Uint64
		mu             sync.Mutex
		total          = tally{}
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for seed := next.Add(1); seed <= count && failures.Load() < reported; seed = next.Add(1) {
				w := simulateOrBlame(t, simulate, seed)
				if w.failure != nil {
					failures.Add(1)
					t.Errorf("replay with -seed %d: %v", seed, w.failure)
				}
				mu.Lock()
				for what, n := range w.tally {
					total[what] += n
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	return total
}

// simulateOrBlame names the seed of a panic, which then goes on.
func simulateOrBlame(t *testing.T, simulate scenario, seed uint64) *world {
	defer func() {
		if cause := recover(); cause != nil {
			println(t.Name(), "panicked; replay with -seed", seed) // the test's own log would be lost
			panic(cause)
		}
	}()
	return simulate(seed, nil)
}

func TestASeedGivesTheSameRunEveryTime(t *testing.T) {
	digests := map[uint32]bool{}
	for seed := uint64(1); seed <= 8; seed++ {
		var first, second bytes.Buffer
		simulate := []scenario{simulate, simulateRelay}[seed%2]
		traced := simulate(seed, &first)
		if simulate(seed, &second); first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Errorf("seed %d gave two traces, of %d and %d bytes", seed, first.Len(), second.Len())
		}
		if simulate(seed, nil).digest != traced.digest {
			t.Errorf("tracing changes seed %d", seed)
		}
		if digests[traced.digest] {
			t.Errorf("seed %d repeats an earlier seed", seed)
		}
		digests[traced.digest] = true
	}
}
