package link

import "time"

const (
	firstWindow = firstCongestionWindow * fullPacket
	leastWindow = leastCongestionWindow * fullPacket

	// The pace, as a multiple of the measured rate.
	startupGain, probeGain, drainGain = 2, 1.25, 0.75
	// The window, as a multiple of what the path holds at that rate.
	startupWindowGain, windowGain, yieldGain = 3, 2, 0.5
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
	cycles     int           // since it last competed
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
	if !a.trial.everPoliced { // or one bad round could leave it slower than stop-and-wait
		rate = max(rate, fullPacket/max(a.latestRTT, a.baseRTT, time.Microsecond).Seconds())
	}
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

func (a *auto) allows(s *sender) bool {
	return float64(s.bytes) < a.window() && load(s) < a.ceiling.bytes
}

func (a *auto) nextSend() time.Time { return a.nextAt }

func (a *auto) sent(now time.Time, s *sender, f *flight) {
	if a.round.began.IsZero() {
		a.round.began, a.round.firstSend = now, f.send
	}
	// Time without data or window is not made up for, but a late timer is. Otherwise a
	// busy host would measure its own slowness, and slow down further.
	if earliest := now.Add(-granularity / 2); a.nextAt.Before(earliest) && !a.catchingUp {
		a.nextAt = earliest
	}
	a.nextAt = a.nextAt.Add(min(timeFor(float64(f.size()), a.pace()), timeoutCap))
	inFlight := load(s)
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
	if r := &a.round; latest && f.send >= r.firstSend {
		r.newestSent = f.sentAt(f.attempt)
	}
	a.cycleRTT = shorter(a.cycleRTT, rtt)
	switch {
	case !a.ceiling.reached:
	case a.phase == startup:
		// The rate lags the window by a round or two, and stops rising when the path is full.
		if a.ceiling.bytes < startupWindowGain*a.bdp()+a.bunch+2*firstWindow || a.idle {
			a.ceiling.bytes += max(float64(f.size()), leastLoad)
		}
	case f.send > a.ceiling.recovery:
		a.ceiling.grow(now, &a.pathModel, max(float64(f.size()), leastLoad))
	}
}

func (a *auto) lost(now time.Time, s *sender, send uint64) {
	congestion := a.noteLoss(send)
	if a.phase == compete && send > a.ceiling.recovery && a.trial.refuted(&a.pathModel) {
		congestion, a.noise = true, a.noise/2
	}
	// These overflow a queue on purpose, to learn what a busy path can give.
	pushing := a.phase == probe || a.phase == startup && (!a.idle || s.sends < startupPackets)
	if !congestion || pushing || send <= a.ceiling.recovery || a.phase == compete && !a.ceiling.canSpare(&a.pathModel) {
		return
	}
	a.ceiling.lower(now, &a.pathModel, s)
	if a.phase == startup || a.phase != yield && a.phase != compete && !a.noisy() {
		a.enter(compete, s)
	}
}

func (a *auto) acked(now time.Time, s *sender) {
	if a.phase == startup && a.overshot(s) {
		a.enter(drain, s)
	} else if a.phase == drain && a.drained(s) {
		a.enter(cruise, s)
	}
	if a.phase == yield || a.phase == trial {
		a.round.limited = true
	}
	if !a.roundIsOver(now) {
		return
	}
	before, limited := a.rate, a.wasLimited()
	a.endRound(now, s.sends+1)
	if a.idle && s.count[inFlight] < roundPackets && a.last.shortestRTT > 0 {
		a.retime(now, a.last.shortestRTT) // with little to send, it is yielding all the time
	}
	a.roundsLeft--
	if next := a.nextPhase(now, before, limited); next != a.phase {
		a.enter(next, s)
	}
}
