package bufpool

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestCapacityWastesAtMostAnEighth(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		size := math.MaxInt>>random.IntN(63) - random.IntN(2)*random.IntN(1000)
		size = max(size>>random.IntN(2)/(1+random.IntN(9)), 0)
		if got := Capacity(size); got < size || got-size > size/8 || Capacity(got) != got {
			t.Fatalf("%d bytes get %d", size, got)
		}
	}
}

func TestABufferIsLentToOneAtATime(t *testing.T) {
	var p Pool
	first := append(p.Get(60_000), 1)
	p.Put(first, 1<<20)
	again, other := p.Get(60_001), p.Get(60_001)
	if len(again) != 0 || &again[:1][0] != &first[0] || &other[:1][0] == &first[0] || p.Bytes() != 0 {
		t.Errorf("put %p, and got %p and %p; %d bytes are spare", first, again, other, p.Bytes())
	}
}

func TestThePoolStaysWithinItsLimitAndFollowsTheSizes(t *testing.T) {
	const limit = 100_000
	var p Pool
	for size := 2000; size < 2*limit; size += 1000 {
		if p.Put(p.Get(size), limit); p.Bytes() > limit {
			t.Fatalf("%d bytes are spare", p.Bytes())
		}
	}
	if allocations := testing.AllocsPerRun(10, func() { p.Put(p.Get(30_000), limit) }); allocations > 0 {
		t.Errorf("%v allocations for a new size", allocations)
	}
}
