package link

import "time"

const (
	// A round measures a rate to within a tenth if it has roundPackets. A slow link
	// makes do with leastRoundPackets after longRound.
	roundPackets, leastRoundPackets = 16, 4
	longRound                       = time.Second / 2

	// A probe has found more if the rate rose by about half of what it tried.
	leastGain = 1.12
	// Startup ends after plateauRounds that each brought under plateauGain, or after one
	// that also had a queue, or plateauLoss of many packets.
	plateauRounds, plateauGain, plateauLoss = 3, 1.25, 1.0 / 3

	// Among the first startupPackets, a lull is no sign that there is little to send.
	startupPackets = 128

	drainRounds, cruiseRounds = 3, 5
	// A competing sender yields no sooner than this, as each time costs it three rounds.
	competeRounds = 6
	// A newcomer can get through so many cycles before it notices its neighbours.
	newcomerCycles = 2

	// The base round trip is timed afresh after this long, in time and in round trips.
	baseTime, baseRoundTrips = 10 * time.Second, 40
)

// phase is what an auto sender is doing. Alone on its path, it goes from startup
// into a cycle of drain, cruise and probe.
type phase uint8

const (
	startup phase = iota // doubles the window each round, until that brings no more
	drain                // takes its own packets out of the queue
	cruise               // sends at the measured rate
	probe                // tries a higher rate
	trial                // tries a lower rate, at which a policer drops nothing, and a radio as much as ever
	yield                // leaves the path half empty, to see whether the queue is its own
	compete              // shares a queue with others, and lets the ceiling set its rate
)

func (a *auto) enter(p phase, s *sender) {
	switch a.phase = p; p {
	case drain:
		a.roundsLeft, a.cycleRTT, a.ceiling.recovery = drainRounds, 0, s.sends
	case cruise:
		a.cycles++
		a.roundsLeft = cruiseRounds + int(s.sends%3) // so that neighbours do not probe in step
	case trial:
		a.trial.begin(&a.pathModel)
		fallthrough
	case yield:
		a.roundsLeft = 2 // the first still shows what was sent before
	case compete:
		if a.cycles > newcomerCycles {
			a.ceiling.wholeLink = max(a.ceiling.wholeLink, a.peak)
		}
		a.cycles = 0
		a.roundsLeft, a.ceiling.bytes = competeRounds, min(a.ceiling.bytes, max(a.modelWindow(), leastWindow))
	}
}

// overshot ends startup within a round, since its end would be too late for most queues.
func (a *auto) overshot(s *sender) bool {
	r := &a.round
	flooded := r.losses >= roundPackets && r.loss() > mostNoise
	return a.rate > 0 && !a.wasLimited() && (flooded || r.arrivals >= roundPackets && a.queued(s.rtt.smoothed*2/3))
}

func (a *auto) drained(s *sender) bool {
	// Only a bunch that rivals the path's own bytes would keep it from ever getting there.
	unacknowledged := min(a.bunch/2, max(a.bunch-a.bdp()/2, plainBunch/2))
	return float64(s.bytes) <= a.bdp()/(1-a.trial.noise)+unacknowledged
}

func (a *auto) roundIsOver(now time.Time) bool {
	r, packets := &a.round, roundPackets
	elapsed := now.Sub(r.began)
	if elapsed >= longRound {
		packets = leastRoundPackets
	}
	switch {
	case a.phase == yield, a.phase == startup && !r.limited:
		packets = 1
	case a.phase == trial && a.roundsLeft == 1:
		if packets *= 2; !a.trial.enough(r) {
			return false
		}
	}
	return !r.newestSent.IsZero() && r.packets() >= packets && elapsed >= max(a.baseRTT, granularity)
}

// nextPhase follows a round, before which the rate was as given.
func (a *auto) nextPhase(now time.Time, before float64, limited bool) phase {
	r := &a.last
	if a.trial.note(&a.pathModel, limited) && (a.phase == cruise || a.phase == compete) {
		return trial
	}
	switch a.phase {
	case startup:
		if limited || a.rate >= plateauGain*before {
			a.roundsLeft = plateauRounds
		} else if a.roundsLeft == 0 || a.queued(r.shortestRTT) || r.packets() > 4*roundPackets && r.loss() > plateauLoss {
			return drain
		}
	case probe:
		a.probeRate = r.rate
		return drain
	case drain:
		if a.roundsLeft == 0 {
			return cruise
		}
	case cruise:
		return a.afterCruising(now, limited)
	case trial:
		if a.roundsLeft == 0 {
			return a.afterTrial()
		}
	case yield:
		if a.roundsLeft <= 0 && r.shortestRTT > 0 {
			return a.afterYielding(now)
		}
	case compete:
		crowdedOut := a.roundsLeft <= 0 && a.modelWindow() < a.ceiling.bytes && a.queued(r.shortestRTT)
		fallen := a.rate < a.peak/4 && now.Sub(a.yieldedAt) > baseTime/4 // to a neighbour, or with the link
		if !limited && (crowdedOut || fallen || a.rate < before/2 || a.stale(now, a.yieldedAt)) {
			return yield
		}
	}
	return a.phase
}

func (a *auto) stale(now, since time.Time) bool {
	return now.Sub(since) > max(baseTime, baseRoundTrips*a.baseRTT)
}

// retime takes a round trip without the sender's own queue for the base, if the
// old one has not been seen for long: the path itself may have become longer.
func (a *auto) retime(now time.Time, rtt time.Duration) {
	if a.stale(now, a.baseAt) {
		a.baseRTT, a.fullRTT, a.baseAt = rtt, rtt, now
	}
}

func (a *auto) afterCruising(now time.Time, limited bool) phase {
	r := &a.last
	if a.probeRate == 0 || limited {
		a.cruiseRate += (r.rate - a.cruiseRate) / 2
	} else if best := max(a.probeRate, r.rate); best >= leastGain*a.cruiseRate && !a.trial.policed { // it shows in either round
		a.cruiseRate, a.probeRate = best, 0
		// Only a neighbour's share can be gained in a queue. And from far down, a window grows faster.
		if a.queued(a.cycleRTT) && !a.noisy() || a.rate < a.peak/4 {
			return compete
		}
		return probe
	}
	a.probeRate = 0
	switch {
	case a.queued(r.shortestRTT/2) && !limited:
		return yield
	case a.roundsLeft > 0:
		return cruise
	case limited:
		return probe
	case a.queued(a.cycleRTT), a.stale(now, a.yieldedAt): // so also the first time, as the path may have been busy
		return yield
	case a.trial.endCycle():
		return trial
	}
	return probe
}

func (a *auto) afterTrial() phase {
	switch {
	case !a.trial.end(&a.pathModel):
		a.trial.begin(&a.pathModel)
		a.roundsLeft = 2
		return trial
	case a.trial.policed:
		return cruise
	case a.bdp() < roundPackets*fullPacket:
		return compete // so few packets, with many lost, measure a rate too badly to pace by
	}
	return probe
}

func (a *auto) afterYielding(now time.Time) phase {
	a.sharedRTT, a.yieldedAt = a.last.shortestRTT, now
	shared := a.queued(a.sharedRTT * 7 / 8)
	if !shared {
		a.peak = min(a.peak, a.rate*probeGain) // nobody has taken the rest, so it is gone
	}
	a.retime(now, a.sharedRTT)
	if shared || a.ceiling.calm(now, &a.pathModel) < 1 && !a.noisy() {
		return compete
	}
	return probe
}
