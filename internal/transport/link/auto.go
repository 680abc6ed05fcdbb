package link

import "time"

const (
	firstWindow = firstCongestionWindow * fullPacket
	leastWindow = leastCongestionWindow * fullPacket

	// Each is a multiple of the measured rate, or of what the path holds at that rate.
	startupGain = 2
	probeGain   = 1.25
	drainGain   = 0.75
	windowGain  = 2
	yieldGain   = 0.5

	// A round measures a rate to within a tenth if it has roundPackets. A slow link
	// makes do with leastRoundPackets after longRound.
	roundPackets, leastRoundPackets = 16, 4
	longRound                       = time.Second / 2

	// A probe has found more if the rate rose by about half of what it tried.
	leastGain = 1.12
	// Startup ends after plateauRounds that each brought under plateauGain.
	plateauRounds, plateauGain = 3, 1.25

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

// auto controls an automatic window. Like BBR it paces packets at the rate that the
// path has delivered, so that random loss does not slow it. Unlike BBR it also backs
// off when a queue overflows.
type auto struct {
	pathModel
	ceiling    ceiling
	trial      lossTrial
	nextAt     time.Time
	catchingUp bool // nothing but the pace has held it back

	phase      phase
	roundsLeft int
	cycleRTT   time.Duration // the shortest since the last drain began

	cruiseRate float64 // what a probe has to beat
	probeRate  float64 // of the last round, if that was a probe

	sharedRTT time.Duration // with only the others' packets in the queue
	yieldedAt time.Time
}

func newAuto(rtt time.Duration) *auto {
	return &auto{pathModel: pathModel{baseRTT: rtt}, ceiling: ceiling{bytes: firstWindow}, roundsLeft: plateauRounds}
}

// held is how many bytes are in flight at the measured rate, with no queue of the sender's own.
func (a *auto) held() float64 { return a.rate * max(a.baseRTT, a.sharedRTT).Seconds() }

func (a *auto) modelWindow() float64 {
	return windowGain*a.held()/(1-a.trial.noise) + a.bunch + fullPacket
}

func (a *auto) window() float64 {
	switch a.phase {
	case startup:
		return a.ceiling.bytes
	case yield:
		return max(min(a.ceiling.bytes, yieldGain*a.held()), 1)
	}
	return max(min(a.ceiling.bytes, a.modelWindow()), leastWindow)
}

// pace is in bytes a second.
func (a *auto) pace() float64 {
	rate := a.rate / (1 - a.trial.noise)
	switch a.phase {
	case startup:
		return startupGain * a.ceiling.bytes / max(a.baseRTT, time.Microsecond).Seconds()
	case drain:
		return drainGain * rate
	case probe:
		return probeGain * rate
	case trial:
		return trialGain * a.trial.rate
	case compete:
		return probeGain * max(rate, a.window()/a.latestRTT.Seconds())
	}
	return rate
}

func (a *auto) allows(s *sender) bool { return float64(s.bytes) < a.window() }

func (a *auto) nextSend() time.Time { return a.nextAt }

func (a *auto) sent(now time.Time, s *sender, f *flight) {
	if a.round.began.IsZero() {
		a.round.began, a.round.firstSend = now, f.send
	}
	// Time without data or window is not made up for, but a late timer is. Otherwise a
	// busy host would measure its own slowness, and slow down further.
	if earliest := now.Add(-granularity); a.nextAt.Before(earliest) && !a.catchingUp {
		a.nextAt = earliest
	}
	a.nextAt = a.nextAt.Add(timeFor(float64(f.size()), a.pace()))
	inFlight := float64(s.bytes)
	a.ceiling.reached = inFlight+fullPacket >= a.ceiling.bytes || a.phase == startup && inFlight >= a.ceiling.bytes/2
	open, ahead := a.allows(s), a.nextAt.After(now)
	a.idle, a.catchingUp = a.idle && open && !ahead, open && (ahead || a.catchingUp)
}

func (a *auto) limited() { a.idle, a.round.limited, a.catchingUp = true, true, false }

// collapse keeps the model, since a radio's fade leaves the path as it was. If it
// has changed, the next round shows that.
func (a *auto) collapse() { a.round.limited = true }

func (a *auto) arrived(now time.Time, f *flight, latest bool, rtt time.Duration) {
	a.noteArrival(now, f.size(), rtt)
	a.round.answered = a.round.answered || latest && f.send >= a.round.firstSend
	a.cycleRTT = shorter(a.cycleRTT, rtt)
	switch {
	case !a.ceiling.reached:
	case a.phase == startup:
		a.ceiling.bytes += float64(f.size())
	case f.send > a.ceiling.recovery:
		a.ceiling.grow(now, &a.pathModel, float64(f.size()))
	}
}

func (a *auto) lost(now time.Time, s *sender, send uint64) {
	congestion := a.noteLoss(send)
	switch {
	case a.phase == startup:
		flooded := a.round.losses >= roundPackets && a.round.loss() > mostNoise
		if a.rate > 0 && (flooded || congestion && a.queued(a.round.shortestRTT)) {
			a.enter(drain, s)
		}
	case !congestion || send <= a.ceiling.recovery || a.phase == probe: // which overflows on purpose
	case a.phase != compete || a.ceiling.worthLowering(&a.pathModel, s.rtt.smoothed):
		if a.ceiling.lower(now, &a.pathModel, s); a.phase != yield && a.phase != compete {
			a.enter(compete, s)
		}
	}
}

func (a *auto) enter(p phase, s *sender) {
	switch a.phase = p; p {
	case drain:
		a.roundsLeft, a.cycleRTT, a.ceiling.recovery = 3, 0, s.sends
	case cruise:
		a.roundsLeft = 5 + int(s.sends%3) // so that neighbours do not probe in step
	case trial:
		a.trial.begin(&a.pathModel)
		fallthrough
	case yield:
		a.roundsLeft = 2 // the first still shows what was sent before
	case compete:
		a.roundsLeft, a.ceiling.bytes = 6, min(a.ceiling.bytes, max(a.modelWindow(), leastWindow))
	}
}

func (a *auto) acked(now time.Time, s *sender) {
	a.ceiling.dip = shorter(a.ceiling.dip, s.rtt.smoothed)
	if a.phase == startup && a.rate > 0 && a.round.arrivals >= roundPackets && a.queued(s.rtt.smoothed*2/3) {
		a.enter(drain, s) // the end of the round would be too late for most queues
	}
	if a.phase == drain && float64(s.bytes) <= a.bdp()/(1-a.trial.noise)+a.bunch/2 {
		a.enter(cruise, s)
	}
	if a.phase == yield || a.phase == trial {
		a.round.limited = true
	}
	if !a.roundIsOver(now) {
		return
	}
	before, limited := a.rate, a.round.limited || a.last.limited
	a.endRound(now, s.sends+1)
	a.roundsLeft--
	if next := a.nextPhase(now, before, limited); next != a.phase {
		a.enter(next, s)
	}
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
	return r.answered && r.packets() >= packets && elapsed >= max(a.baseRTT, granularity)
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
		} else if a.roundsLeft == 0 || a.queued(r.shortestRTT) {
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
		if crowdedOut || a.rate < before/2 || a.stale(now, a.yieldedAt) {
			return yield
		}
	}
	return a.phase
}

func (a *auto) stale(now, since time.Time) bool {
	return now.Sub(since) > max(baseTime, baseRoundTrips*a.baseRTT)
}

func (a *auto) afterCruising(now time.Time, limited bool) phase {
	r := &a.last
	if a.probeRate == 0 || limited {
		a.cruiseRate += (r.rate - a.cruiseRate) / 2
	} else if best := max(a.probeRate, r.rate); best >= leastGain*a.cruiseRate && !a.trial.policed { // it shows in either round
		a.cruiseRate, a.probeRate = best, 0
		if a.queued(a.cycleRTT) {
			return compete // only a neighbour's share can be gained in a queue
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
	if a.stale(now, a.baseAt) { // the path itself may have become longer
		a.baseRTT, a.baseAt = a.sharedRTT, now
	}
	if shared || a.ceiling.calm(now, &a.pathModel) < 1 {
		return compete
	}
	return probe
}
