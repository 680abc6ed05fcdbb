package link

import (
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// readings are 32 bytes, a hundred a second.
func readings(f simnet.Faults) *stream { return autoStream(2*f.Delay, 32, 10*ms) }

const readingsRate = 100 * (ipOverhead + 10 + 4 + 32)

func TestCopiesCutTheDelayOfALossyLink(t *testing.T) {
	path := simnet.Faults{Delay: 10 * ms}
	for name, c := range map[string]struct {
		faults simnet.Faults
		p99    time.Duration // a resend would take 33 ms at least
	}{
		"2% loss":      {lossy(path, 0.02, 0), 16 * ms},
		"10% loss":     {lossy(path, 0.1, 0), 20 * ms},
		"5% in bursts": {lossy(path, 0.05, 3*ms), 25 * ms},
	} {
		eachSeed(t, name, func(t *testing.T, seed uint64) {
			s := readings(c.faults)
			if newPath(c.faults, seed, s).run(t, 30*second); s.percentile(99) > c.p99 || s.sender.Copies() > uint64(mostCopies*s.made) {
				t.Errorf("p99 is %v, with %d copies of %d readings", s.percentile(99), s.sender.Copies(), s.made)
			}
		})
	}
}

func TestNoCopiesWhereTheyWouldNotHelp(t *testing.T) {
	bad := simnet.Faults{Delay: 10 * ms, Loss: 0.1}
	for name, c := range map[string]struct {
		faults   simnet.Faults
		size     int
		interval time.Duration
	}{
		"a clean link":  {simnet.Faults{Delay: 10 * ms, Duplicate: 0.1}, 32, 10 * ms},
		"a short link":  {simnet.Faults{Delay: ms, Loss: 0.1}, 32, 10 * ms},
		"large packets": {bad, 500, 10 * ms},
		"bulk":          {lossy(bottleneck(1, 20*ms, 20*ms), 0.1, 0), 32, 0},
	} {
		s := autoStream(2*c.faults.Delay, c.size, c.interval)
		if newPath(c.faults, 1, s).run(t, 10*second); s.sender.Copies() > 0 {
			t.Errorf("%s: %d copies", name, s.sender.Copies())
		}
	}
}

func TestCopiesEndWhenTheLossDoes(t *testing.T) {
	s := readings(simnet.Faults{Delay: 10 * ms})
	p := newPath(simnet.Faults{Delay: 10 * ms, Loss: 0.1}, 1, s)
	p.run(t, 5*second)
	p.there.SetFaults(simnet.Faults{Delay: 10 * ms})
	p.back.SetFaults(simnet.Faults{Delay: 10 * ms})
	p.run(t, 20*second)
	copies := s.sender.Copies()
	if p.run(t, 10*second); copies == 0 || s.sender.Copies() > copies {
		t.Errorf("%d copies, and then %d more", copies, s.sender.Copies()-copies)
	}
}

func TestCopiesStayUnderTheirCeiling(t *testing.T) {
	const size, seconds = 200, 10
	s := autoStream(20*ms, size, 2*ms)
	newPath(simnet.Faults{Delay: 10 * ms, Loss: 0.1}, 1, s).run(t, seconds*second)
	if rate := s.sender.Copies() * (ipOverhead + size) / seconds; rate > copyRate || rate < copyRate/2 {
		t.Errorf("copies took %d bytes a second", rate)
	}
}

func TestCopiesGiveWayOnALinkWithNoRoomForThem(t *testing.T) {
	for name, bucket := range map[string]int64{"queue": 0, "policer": 2000} {
		faults := simnet.Faults{Delay: 50 * ms, Loss: 0.02, Rate: readingsRate * 10 / 9, QueueTime: second, Bucket: bucket}
		s := readings(faults)
		p := newPath(faults, 1, s)
		p.run(t, 5*time.Minute)
		if s.percentile(50) > 90*ms || s.resendShare() > 0.15 {
			t.Errorf("%s: the median delay is %v, and %.2f of the packets were copies or resends", name, s.percentile(50), s.resendShare())
		}
	}
}

func TestCopiesGoOnOverALongerOrAnUnsteadyPath(t *testing.T) {
	for name, delay := range map[string]func(*path) time.Duration{
		"longer":   func(*path) time.Duration { return 60 * ms },
		"unsteady": func(p *path) time.Duration { return 20*ms + time.Duration(p.random.Int64N(int64(20*ms))) },
	} {
		faults := simnet.Faults{Delay: 20 * ms, Loss: 0.1}
		s := autoStream(2*faults.Delay, 32, 100*ms)
		p := newPath(faults, 1, s)
		p.run(t, 10*second)
		var copies, made int
		for i := range 1200 {
			if i == 600 {
				copies, made = int(s.sender.Copies()), s.made
			}
			faults.Delay = delay(p)
			p.there.SetFaults(faults)
			p.run(t, 100*ms)
		}
		if copies, made = int(s.sender.Copies())-copies, s.made-made; copies < 2*made {
			t.Errorf("%s: %d copies of %d readings", name, copies, made)
		}
	}
}
