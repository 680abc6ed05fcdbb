package keep_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const workers = "$share/workers/job/+"

func (p *peer) join(filter string) *peer {
	p.t.Helper()
	return p.subscribeWith(filter, route.Options{QoS: 1, Shared: true, ID: 5})
}

// share takes messages up to the next on the topic "end", and returns their numbers.
func (p *peer) share() (numbers []int) {
	p.t.Helper()
	for {
		d := p.take(1)[0]
		if p.Ack(time.Now(), d.Serial); d.text == "end=" {
			return numbers
		}
		var number int
		_, err := fmt.Sscan(strings.Trim(d.text, "job/n=."), &number)
		if must(p.t, err); !slices.Equal(d.IDs, []uint32{5}) {
			p.t.Fatalf("job %d came for the subscriptions %v", number, d.IDs)
		}
		numbers = append(numbers, number)
	}
}

func jobs(from, to int) []route.Publication {
	messages, _ := numbered("job/n", from, to)
	return messages
}

// checkShares wants each number from one to another in exactly one share, and each share in order.
func checkShares(t *testing.T, from, to int, shares ...[]int) {
	t.Helper()
	all := slices.Sorted(slices.Values(slices.Concat(shares...)))
	if len(all) != to-from || len(slices.Compact(all)) != to-from || all[0] != from || all[len(all)-1] != to-1 {
		t.Errorf("%d jobs were handed out, want each of %d to %d once", len(slices.Concat(shares...)), from, to-1)
	}
	for i, share := range shares {
		if !slices.IsSorted(share) {
			t.Errorf("share %d is out of order", i)
		}
	}
}

func member(t *testing.T, r *running, hello route.Hello, filter string) *peer {
	t.Helper()
	p := r.connect(t, hello)
	p.subscribe("end")
	return p.join(filter)
}

func sharesAmongAGroup(t *testing.T, s site) {
	r, end := s.start(), message("end", "")
	source := r.connect(t, route.Hello{})
	source.publish(retained("job/old", "a group gets no retained message"))
	a, b := member(t, r, persistent("a"), workers), member(t, r, persistent("b"), workers)
	other := member(t, r, route.Hello{}, "$share/others/job/+")
	source.publish(append(jobs(0, 100), end)...)
	first, second := a.share(), b.share()
	checkShares(t, 0, 100, first, second)
	if checkShares(t, 0, 100, other.share()); len(first) < 35 || len(second) < 35 {
		t.Errorf("the shares are %d and %d", len(first), len(second))
	}
	other.leave(route.Goodbye)

	b.leave(route.Goodbye)
	a.subscribe("x") // by when that is stored
	source.publish(append(jobs(100, 200), end)...)
	checkShares(t, 100, 200, a.share())
	a.leave(route.Goodbye)
	source.subscribe("x")
	source.publish(jobs(200, 2000)...) // with nobody there, and more than a queue
	r.crash()

	r = s.start()
	a, b = r.connect(t, persistent("a")), r.connect(t, persistent("b"))
	b.Unsubscribe(time.Now(), workers)
	b.settle()
	b.publish(append(jobs(2000, 2100), end)...)
	b.expect("end=")
	first, second = a.share(), b.share()
	if checkShares(t, 200, 2100, first, second); len(second) < 600 || second[len(second)-1] >= 2000 {
		t.Errorf("the member that left got %d", len(second))
	}
}

func dropsMembers(t *testing.T, s site) {
	r := s.start()
	r.SetPolicy(time.Now(), quotas{"ann": {}, "bob": {}})
	source, ends := r.connect(t, as("bob", "source")), member(t, r, as("bob", "ends"), workers)
	source.publish(jobs(0, 10)...)
	ends.take(10)
	ends.SetExpiry(0)
	if ends.leave(route.Goodbye); r.Stats().Lost != 10 {
		t.Errorf("%d of the 10 that it had are counted as lost", r.Stats().Lost)
	}

	brief := as("bob", "expires")
	brief.Expiry = 50 * time.Millisecond
	for _, hello := range []route.Hello{brief, as("ann", "removed"), as("bob", "stays")} {
		member(t, r, hello, workers).leave(route.Goodbye)
	}
	r.SetPolicy(time.Now(), quotas{"bob": {}})
	started := time.Now()
	eventually(t, "the one that stays gets all while it is away", func() bool {
		source.subscribe("x") // by when it is known to be away
		source.publish(append(jobs(0, 20), message("end", ""))...)
		p := r.connect(t, as("bob", "stays"))
		defer p.leave(route.Goodbye)
		return len(p.share()) == 20
	})
	if waited := time.Since(started); waited > patience/2 {
		t.Errorf("that took %v", waited)
	}
}

// Members come and go, on any broker, while jobs flow and brokers die.
func TestAGroupGetsEachMessageOnceAcrossBrokers(t *testing.T) {
	t.Parallel()
	s, random := newSite(t), rand.New(rand.NewPCG(13, 0))
	s.limits.Queue = 16 << 10
	steady := s.start()
	brokers, source := []*running{s.start(), s.start()}, steady.connect(t, route.Hello{})
	names := []string{"a", "b", "c", "d"}
	peers, seen := make([]*peer, len(names)), make([]map[uint64]string, len(names))
	for i, name := range names {
		peers[i], seen[i] = member(t, brokers[i%2], persistent(name), workers), map[uint64]string{}
	}
	count := 0
	for step := range 60 {
		source.send(jobs(count, count+40)...)
		count += 40
		i, at := random.IntN(len(names)), random.IntN(len(brokers))
		for _, d := range peers[i].peek(100) {
			seen[i][d.Serial] = d.text
		}
		switch choice := random.IntN(4); {
		case step%25 == 20:
			brokers[at].crash()
			brokers[at] = s.start()
		case choice == 0:
			peers[i].leave(route.Dropped)
		case choice == 1 && i > 0: // one member stays
			peers[i].Unsubscribe(time.Now(), workers)
		default:
			peers[i] = brokers[at].connect(t, persistent(names[i])).join(workers)
		}
	}
	source.publish(message("end", ""))
	var shares [][]int
	for i, name := range names {
		share := s.start().connect(t, persistent(name)).share()
		for serial, text := range seen[i] {
			if int(serial) > len(share) || !strings.HasPrefix(text, fmt.Sprint("job/n=", share[serial-1], ".")) {
				t.Fatalf("%s was once sent %.12q as serial %d, and is now sent another", name, text, serial)
			}
		}
		shares = append(shares, share)
	}
	checkShares(t, 0, count, shares...)
}

func TestTheMembersOfADeadBrokerGetNoMore(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b, stream := s.start(), s.start(), s.stream()
	stays := member(t, a, route.Hello{}, workers)
	member(t, b, route.Hello{}, workers)
	member(t, b, persistent("p"), workers)
	b.crash()
	stays.publish(append(jobs(0, 90), message("end", ""))...)
	eventually(t, "both are said to be gone", func() bool { return entries(t, stream, "pipit.state.member.>") == 5 })
	back := a.connect(t, persistent("p"))
	missing := 90 - len(stays.share()) - len(back.share())
	eventually(t, "the temporary one's share is counted", func() bool { return a.Stats().Lost == uint64(missing) })
	back.leave(route.Goodbye)
	stays.subscribe("x")
	stays.publish(append(jobs(0, 50), message("end", ""))...)
	checkShares(t, 0, 50, stays.share())
}

func TestTrimmingKeepsAGroupsSharesAndForgetsThoseWhoLeft(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.History = 128 << 10
	r, stream := s.start(), s.stream()
	source := r.connect(t, route.Hello{})
	for range 5 {
		member(t, r, route.Hello{}, workers).leave(route.Goodbye)
	}
	for _, name := range []string{"a", "b"} {
		member(t, r, persistent(name), workers).leave(route.Goodbye)
	}
	source.subscribe("x") // by when that is stored
	source.publish(jobs(0, 50)...)
	bulk, _ := numbered("bulk", 0, 50)
	eventually(t, "only the last word on each member is left", func() bool {
		source.publish(bulk...)
		return entries(t, stream, "pipit.state.member.>") == 2
	})
	eventually(t, "no trim is near, which would close the members as they read", func() bool {
		info, err := stream.Info(t.Context())
		must(t, err)
		full := float64(info.State.Bytes) / float64(s.config.History)
		if full > 0.85 && full <= 1 {
			source.publish(bulk[:10]...)
		}
		return full <= 0.85
	})
	source.publish(append(jobs(50, 60), message("end", ""))...)
	checkShares(t, 0, 60, r.connect(t, persistent("a")).share(), s.start().connect(t, persistent("b")).share())
}
