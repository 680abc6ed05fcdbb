package link

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

const second = time.Second

// bulk sends messages of 1 kB as fast as it can.
func bulk(f simnet.Faults) *stream { return autoStream(2*f.Delay, 1000, 0) }

func bottleneck(megabits float64, rtt, queue time.Duration) simnet.Faults {
	return simnet.Faults{Rate: int64(megabits * megabit), Delay: rtt / 2, QueueTime: queue}
}

func lossy(f simnet.Faults, loss float64, burst time.Duration) simnet.Faults {
	f.Loss, f.Burst = loss, burst
	return f
}

func eachSeed(t *testing.T, name string, test func(t *testing.T, seed uint64)) {
	seeds := uint64(3)
	if testing.Short() {
		seeds = 1
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) { test(t, seed) })
	}
}

func TestAutoFillsALinkWhateverItLoses(t *testing.T) {
	long := bottleneck(100, 20*ms, 20*ms)
	for name, c := range map[string]struct {
		faults      simnet.Faults
		time, batch time.Duration
		share       float64
	}{
		"long":             {long, 2 * second, 0, 0.88},
		"long, 1% loss":    {lossy(long, 0.01, 0), 2 * second, 0, 0.86},
		"long, 10% loss":   {lossy(long, 0.1, 0), 2 * second, 0, 0.72},
		"10% in bursts":    {lossy(bottleneck(20, 20*ms, 20*ms), 0.1, 5*ms), 8 * second, 0, 0.6},
		"slow, 5% loss":    {lossy(bottleneck(0.25, 300*ms, 600*ms), 0.05, 0), 60 * second, 0, 0.75},
		"narrow, 30% loss": {lossy(bottleneck(2, 50*ms, 100*ms), 0.3, 0), 30 * second, 0, 0.4},
		"ACKs in bunches":  {lossy(bottleneck(20, 2*ms, 50*ms), 0.01, 0), 5 * second, 8 * ms, 0.7},
	} {
		eachSeed(t, name, func(t *testing.T, seed uint64) {
			p := newPath(c.faults, seed, bulk(c.faults))
			p.batch = c.batch
			if share := p.run(t, c.time)[0] / float64(c.faults.Rate); share < c.share {
				t.Errorf("it used %.2f of the link, want %.2f", share, c.share)
			}
		})
	}
}

func TestAutoSendsFewAcksOnAFastLinkAndNoneTooLate(t *testing.T) {
	faults := bottleneck(100, 20*ms, 200*ms)
	s := autoStream(20*ms, 1000, 125*time.Microsecond)
	p := newPath(faults, 1, s)
	p.run(t, second)
	s.start = time.Hour
	if p.run(t, second); s.acks*4 > s.packets || s.sender.Resends() > 0 || !s.sender.Idle() {
		t.Errorf("%d ACKs for %d packets, and %d resends", s.acks, s.packets, s.sender.Resends())
	}
}

func TestAutoKeepsItsRateOnAStarvedHost(t *testing.T) {
	for _, every := range []time.Duration{16 * ms, 50 * ms} {
		faults := bottleneck(8, 20*ms, 100*ms)
		p := newPath(faults, 1, bulk(faults))
		p.run(t, second)
		p.batch, p.starved = every, true
		if share := p.run(t, 20*second)[0] / float64(faults.Rate); share < 0.6 {
			t.Errorf("running every %v, it used %.2f of the link", every, share)
		}
	}
}

func TestAutoAloneLeavesADeepQueueEmpty(t *testing.T) {
	faults := bottleneck(10, 20*ms, second)
	s := bulk(faults)
	p := newPath(faults, 1, s)
	p.run(t, 2*second)
	for range 100 {
		if p.run(t, 100*ms); s.sender.RTT() > 35*ms {
			t.Fatalf("the round trip of 20 ms has grown to %v", s.sender.RTT())
		}
	}
}

func TestAutoResendsLittleAtAShallowQueueOrAPolicer(t *testing.T) {
	for _, megabits := range []float64{1, 10} {
		for _, rtt := range []time.Duration{2 * ms, 20 * ms, 100 * ms} {
			for name, limit := range map[string]simnet.Faults{"queue of 4": {Queue: 4}, "small bucket": {Bucket: 5000}, "large bucket": {Bucket: 30_000}} {
				faults := bottleneck(megabits, rtt, 0)
				faults.Queue, faults.Bucket = limit.Queue, limit.Bucket
				s := bulk(faults)
				share := newPath(faults, 1, s).run(t, time.Duration(max(60/megabits, 15))*second)[0] / float64(faults.Rate)
				if share < 0.7 || s.resendShare() > 0.1 {
					t.Errorf("%v Mbit/s, %v, %s: it used %.2f of the link, and %.2f of its packets were resends", megabits, rtt, name, share, s.resendShare())
				}
			}
		}
	}
}

// A fixed window is NewReno, which gives way further than CUBIC. The comparison has the kernel's TCP.
func TestAutoSharesANarrowLink(t *testing.T) {
	for _, queue := range []time.Duration{10 * ms, 20 * ms, 80 * ms} {
		faults := bottleneck(8, 20*ms, queue)
		for name, c := range map[string]struct {
			neighbour Config
			late      int // which of the two starts later
			share     float64
		}{
			"another":      {Config{Window: MaxAutoWindow, Auto: true}, 1, 1.0 / 3},
			"earlier Reno": {Config{Window: MaxWindow}, 0, 0.2},
			"later Reno":   {Config{Window: MaxWindow}, 1, 0.2},
		} {
			p := newPath(faults, 1, autoStream(0, 1000, 0), newStream(c.neighbour, 1000, 0))
			p.streams[c.late].start = 2 * second
			p.run(t, 3*second)
			rates := p.run(t, 15*second)
			if both := rates[0] + rates[1]; min(rates[0], rates[1]) < c.share*both || both < 0.85*float64(faults.Rate) {
				t.Errorf("beside %s, with a queue of %v: %.0f and %.0f of %d bytes a second", name, queue, rates[0], rates[1], faults.Rate)
			}
		}
	}
}

func TestAutoFollowsALinkDownToATenthAndUpAgain(t *testing.T) {
	for _, queue := range []int{100, 2000} {
		wide := bottleneck(50, 20*ms, 0)
		wide.Queue = queue
		narrow, s := wide, bulk(wide)
		narrow.Rate /= 10
		p := newPath(wide, 1, s)
		p.run(t, 2*second)
		p.there.SetFaults(narrow)
		p.run(t, second)
		packets := s.packets
		share := p.run(t, second)[0] / float64(narrow.Rate)
		if offered := float64((s.packets-packets)*s.size) / float64(narrow.Rate); share < 0.75 || offered > 1.1 || s.sender.RTT() > 100*ms {
			t.Errorf("queue of %d: a second later it offers %.2f of the rate, gets %.2f, and waits %v", queue, offered, share, s.sender.RTT())
		}
		p.there.SetFaults(wide)
		p.run(t, 2*second)
		if share := p.run(t, second)[0] / float64(wide.Rate); share < 0.85 {
			t.Errorf("queue of %d: it is back at only %.2f of the wide link", queue, share)
		}
	}
}

func TestAutoResendsLittleAfterAShallowLinkNarrows(t *testing.T) {
	for _, divisor := range []int64{2, 10} {
		faults := bottleneck(50, 20*ms, 0)
		faults.Queue = 8
		s := bulk(faults)
		p := newPath(faults, 1, s)
		p.run(t, 3*second)
		faults.Rate /= divisor
		p.there.SetFaults(faults)
		p.run(t, second)
		packets, resends := s.packets, s.sender.Resends()
		if p.run(t, 10*second); int(s.sender.Resends()-resends)*10 > s.packets-packets {
			t.Errorf("at 1/%d of the rate, %d of %d packets were resends", divisor, s.sender.Resends()-resends, s.packets-packets)
		}
	}
}

func TestACrowdOfAutosSharesALink(t *testing.T) {
	const crowd = 10
	faults := bottleneck(10, 40*ms, 60*ms)
	p := newPath(faults, 1)
	for i := range time.Duration(crowd) {
		p.streams = append(p.streams, autoStream(0, 1000, 0))
		p.streams[i].start = i * second
	}
	p.run(t, 40*second)
	before := p.there.Stats()
	rates := p.run(t, 20*second)
	after := p.there.Stats()
	overflow := float64(after.Overflowed-before.Overflowed) / float64(after.Sent-before.Sent)
	if slices.Min(rates) < float64(faults.Rate)/crowd/3 || overflow > 0.1 {
		t.Errorf("they got %.0f of %d bytes a second, and %.2f of the packets overflowed", rates, faults.Rate, overflow)
	}
}

func TestAutoOutlastsAnOutageAndALongerPath(t *testing.T) {
	before, after := lossy(bottleneck(8, 20*ms, 50*ms), 0.02, 0), lossy(bottleneck(8, 100*ms, 50*ms), 0.02, 0)
	s := bulk(before)
	p := newPath(before, 1, s)
	p.run(t, 2*second)
	p.there.SetFaults(simnet.Faults{Loss: 1})
	p.run(t, second)
	packets := s.packets
	if p.run(t, 30*second); s.packets-packets > 35 {
		t.Errorf("it sent %d packets into 30 s of silence", s.packets-packets)
	}
	p.there.SetFaults(after)
	p.back.SetFaults(after)
	p.run(t, 5*second)
	if share := p.run(t, 10*second)[0] / float64(after.Rate); share < 0.75 {
		t.Errorf("it used %.2f of the new path", share)
	}
}

// What a sender delivers while it has little to send is no measure of its path.
func TestAutoIsQuickAfterATrickleThroughChangingDelays(t *testing.T) {
	eachSeed(t, "", func(t *testing.T, seed uint64) {
		faults := lossy(bottleneck(8, 20*ms, 50*ms), 0.05, 0)
		s := autoStream(20*ms, 1000, 200*ms)
		p := newPath(faults, seed, s)
		for i := range 20 {
			later := faults
			later.Delay *= time.Duration(1 + i%2*5)
			p.there.SetFaults(later)
			p.run(t, 15*second)
		}
		p.there.SetFaults(faults)
		s.interval = 0
		p.run(t, 2*second)
		if share := p.run(t, 3*second)[0] / float64(faults.Rate); share < 0.7 {
			t.Errorf("it used %.2f of the link", share)
		}
	})
}

func TestAutoFillsItsPacketsWhenReadingsOverloadALink(t *testing.T) {
	faults := simnet.Faults{Delay: 50 * ms, Rate: readingsRate * 2 / 3, Queue: 20}
	s := readings(faults)
	if newPath(faults, 1, s).run(t, 2*time.Minute); s.percentile(90) > 2*second || s.resendShare() > 0.1 || len(s.delays) < 11_000 {
		t.Errorf("%d arrived, p90 is %v, and %.2f of the packets were resends", len(s.delays), s.percentile(90), s.resendShare())
	}
}
