package link

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

// flow is a sender and its receiver. Flows may share their way there.
type flow struct {
	sender, receiver *end
	back             *simnet.Link
	packets          int
}

// run moves packets in virtual time until done.
func run(t *testing.T, there *simnet.Link, flows []*flow, done func(elapsed time.Duration) bool) {
	start := time.Unix(0, 0)
	for now := start; !done(now.Sub(start)); {
		for datagram, ok := there.Receive(now); ok; datagram, ok = there.Receive(now) {
			flows[datagram[0]].receiver.receive(t, now, datagram[1:])
		}
		deadlines := []time.Time{start.Add(time.Hour)}
		for i, f := range flows {
			for datagram, ok := f.back.Receive(now); ok; datagram, ok = f.back.Receive(now) {
				f.sender.receive(t, now, datagram)
			}
			for packet, ok := f.sender.next(now); ok; packet, ok = f.sender.next(now) {
				there.Send(now, append([]byte{byte(i)}, packet...))
				f.packets++
			}
			for packet, ok := f.receiver.next(now); ok; packet, ok = f.receiver.next(now) {
				f.back.Send(now, packet)
			}
			deadlines = append(deadlines, f.sender.Deadline(), f.receiver.Deadline(), f.back.Deadline())
		}
		now = slices.MinFunc(slices.DeleteFunc(append(deadlines, there.Deadline()), time.Time.IsZero), time.Time.Compare)
		if now.Sub(start) == time.Hour && !done(time.Hour) {
			t.Fatal("the link is stuck")
		}
	}
}

func TestOnceAndInOrderOverABadLinkAndTheWrap(t *testing.T) {
	for seed := range uint64(75) {
		random := rand.New(rand.NewPCG(seed, 0))
		window, before := []int{1, 2, 64, MaxWindow, MaxAutoWindow}[seed%5], math.MaxUint32-random.Uint32N(50)
		faults := simnet.Faults{Loss: 0.3 * random.Float64(), Duplicate: 0.1, Reorder: 0.1, Delay: time.Duration(1+random.IntN(300)) * time.Millisecond}
		f := &flow{sender: newEnd(window, before), receiver: newEnd(window, before), back: simnet.NewLink(faults, seed+1000)}
		var want []string
		for i := range 200 {
			want = append(want, strconv.Itoa(i)+strings.Repeat("x", random.IntN(3000)))
			f.sender.queue = append(f.sender.queue, []byte(want[i]))
		}
		run(t, simnet.NewLink(faults, seed), []*flow{f}, func(time.Duration) bool {
			f.receiver.busy = random.IntN(10) == 0 && f.sender.Acked().Serial < 150
			return f.sender.Acked().Serial == uint64(len(want))
		})
		if !slices.Equal(f.receiver.got, want) {
			t.Errorf("seed %d: %d messages arrived, not the %d that were sent", seed, len(f.receiver.got), len(want))
		}
		f.sender.Release()
		f.receiver.Release()
		if lent := f.sender.buffers.lent + f.receiver.buffers.lent; lent != 0 {
			t.Errorf("seed %d: %d buffers were not given back", seed, lent)
		}
	}
}

func TestTwoWindowsShareANarrowLink(t *testing.T) {
	const rate, duration = 500_000, 20 * time.Second
	payload := make([]byte, 1100)
	var flows []*flow
	for range 2 {
		f := &flow{sender: newEnd(256, 0), receiver: newEnd(256, 0), back: simnet.NewLink(simnet.Faults{Delay: 10 * time.Millisecond}, 1)}
		f.sender.queue = slices.Repeat([][]byte{payload}, 20_000)
		flows = append(flows, f)
	}
	narrow := simnet.NewLink(simnet.Faults{Delay: 10 * time.Millisecond, Rate: rate, Queue: 32}, 1)
	run(t, narrow, flows, func(elapsed time.Duration) bool { return elapsed > duration })
	for i, f := range flows {
		share := float64(len(f.receiver.got)*len(payload)) / (rate * duration.Seconds())
		if resends := float64(f.sender.Resends()) / float64(f.packets); share < 1.0/3 || resends > 0.1 {
			t.Errorf("sender %d got %.2f of the link and resent %.2f of its packets", i, share, resends)
		}
	}
}

func TestTheFirstFragmentShowsAnOversizedMessage(t *testing.T) {
	piece := make([]byte, 100)
	for sequence, tooLarge := range map[uint64]bool{9: false, 10: true, math.MaxUint64: true} {
		if _, err := NewBuffers(0).NewAssembly(wire.Record{Sequence: sequence, Body: piece}, 1000); errors.Is(err, ErrTooLarge) != tooLarge {
			t.Errorf("%d more fragments of 100 bytes, against 1000: %v", sequence, err)
		}
	}
}
