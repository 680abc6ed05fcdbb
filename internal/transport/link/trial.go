package link

const (
	// A trial follows lossyRounds in a row that lost lossMargin more than is known to be
	// noise. What it finds holds for trialCycles cycles of probing.
	lossyRounds, lossMargin, trialCycles = 3, 0.04, 5
	trialGain                            = 0.9
	// It passes if it has fewer than trialLosses where trialFades were to be expected.
	trialLosses, trialFades = 3, 6
	// refutingLoss on top of the noise, for two rounds, shows that it was none.
	refutingLoss = 0.2
	// Noise beyond mostNoise is not made up for, and a flood of loss is never taken for noise.
	mostNoise, flood = 0.5, 0.65
)

// lossTrial explains loss that comes with no queue. The sender goes a little slower
// than the path delivered: a policer then drops nothing, and a radio as much as before.
type lossTrial struct {
	rate    float64 // what was delivered before it
	packets int     // how many it needs
	lossy   int     // rounds in a row
	cycles  int     // since the last one

	// Its finding is noise, which the pace makes up for, or a policer.
	noise                float64
	policed, everPoliced bool
}

// note follows each round, and reports whether its loss calls for a trial.
func (t *lossTrial) note(m *pathModel, limited bool) (due bool) {
	r := &m.last
	if t.lossy++; r.loss() <= t.noise+lossMargin || m.queued(r.shortestRTT) || limited {
		t.lossy = 0
	}
	t.noise = min(t.noise, 1.25*m.noise)
	// Startup can end far above a policer's rate, as its bucket was full.
	return t.lossy >= lossyRounds || t.lossy > 0 && r.loss() > flood && m.rounds < rememberedRounds
}

// refuted reports far more loss than the noise that was found. A queue that others
// keep full never shows as one, and its loss passes a trial as noise.
func (t *lossTrial) refuted(m *pathModel) bool {
	return m.round.packets() >= roundPackets && min(m.round.loss(), m.last.loss()) > t.noise+refutingLoss
}

// endCycle reports whether the finding of noise must be checked again.
func (t *lossTrial) endCycle() (due bool) {
	if t.cycles++; t.cycles < trialCycles {
		return false
	}
	t.policed = false
	return t.noise > lossMargin
}

func (t *lossTrial) begin(m *pathModel) {
	r := &m.last
	if t.rate = r.rate; r.loss() <= flood {
		t.rate = m.recentRate()
	}
	t.rate = max(t.rate, m.rate/32) // a round that was nearly all lost has measured nothing
	loss, fade := max(min(r.loss(), m.noise), t.noise, lossMargin), max(float64(r.losses)/float64(max(r.fades, 1)), 1)
	t.packets, t.cycles = min(int(trialFades*fade/loss), MaxAutoWindow), 0
}

// enough reports that a round is long enough to judge by.
func (t *lossTrial) enough(r *round) bool { return r.losses >= trialLosses || r.packets() >= t.packets }

// end reports false if the rate was still far too high, so that it must be tried again.
func (t *lossTrial) end(m *pathModel) (conclusive bool) {
	r := &m.last
	switch loss := r.loss(); {
	case loss > flood:
		m.lower(t.rate)
		return false
	case r.losses < trialLosses || loss < m.noise/trialFades:
		t.noise, t.policed, t.everPoliced, m.noise = 0, true, true, loss
		m.lower(t.rate)
	default:
		t.noise, t.policed = min(m.noise, 1.5*loss, mostNoise), false // the longer average is the better one
		m.lower(t.rate / (1 - mostNoise))
	}
	return true
}
