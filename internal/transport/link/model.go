package link

import (
	"cmp"
	"math"
	"time"

	"github.com/pipit-iot/pipit/wire"
)

const (
	ipOverhead = 28 // the headers of IP and UDP
	fullPacket = ipOverhead + wire.MaxPacket

	// granularity is the shortest time that timers and schedulers let a sender measure.
	granularity = 2 * time.Millisecond
	// plainBunch is as many ACKs as come together on any path. More than largestBunch
	// is no radio's doing but a host's backlog, which a larger window would only feed.
	plainBunch, largestBunch = 6 * fullPacket, 256 * fullPacket
	// rememberedRounds outlasts a cycle of probing, so that what one probe found is kept until the next.
	rememberedRounds = 10
	// peakHalfLife outlasts the 10 s after which TCP's BBR pauses, and leaves the link to others.
	peakHalfLife = 20 * time.Second
	// A loss rate is averaged over about lossMemory packets or lossRounds, whichever is
	// more, and at first over leastLossMemory.
	lossMemory, lossRounds, leastLossMemory = 256, 8, 16
)

// round is what the ACKs showed during a round trip or more.
type round struct {
	began      time.Time
	firstSend  uint64
	newestSent time.Time // when its latest packet to arrive had left, or zero if none has
	limited    bool      // the sender held back, which shows in the next round too

	arrivals, losses int
	fades            int // runs of losses
	bytes            int // of the arrivals
	bunch            int // the most bytes that were acknowledged at once
	shortestRTT      time.Duration
	rate             float64 // in bytes a second, once it has ended
}

func (r *round) packets() int { return r.arrivals + r.losses }

func (r *round) loss() float64 { return float64(r.losses) / float64(max(r.packets(), 1)) }

// roundSummary is what is remembered of a round. A pathModel has the highest of each.
type roundSummary struct {
	rate     float64
	bunch    float64       // Wi-Fi and busy hosts hold ACKs back
	ackDelay time.Duration // for about so long
}

// pathModel is what a sender has measured of its path.
type pathModel struct {
	roundSummary
	peak float64 // the highest of the last minute or so

	baseRTT   time.Duration // with no queue
	fullRTT   time.Duration // the same for large packets
	baseAt    time.Time     // when it was last seen
	latestRTT time.Duration

	noise      float64 // the loss among packets that met no queue
	recentLoss float64 // among all packets
	excessLoss float64 // in packets, since a queue formed
	idle       bool    // the sender has less to send than it may

	round, last round
	history     [rememberedRounds]roundSummary
	rounds      int // that went into the history
	bunched     int
	bunchAt     time.Time
	lastLost    uint64
	lossSamples float64
}

// bdp is how many bytes the path holds with no queue.
func (m *pathModel) bdp() float64 { return m.rate * m.baseRTT.Seconds() }

// aggregation is how many more bytes are in flight because their ACKs are held back.
func (m *pathModel) aggregation() float64 { return max(m.bunch-plainBunch, 0) }

// wasLimited reports that the present round's rate is the sender's own, and may be far below the path's.
func (m *pathModel) wasLimited() bool { return m.round.limited || m.last.limited }

// queued reports that a round trip is too long for an empty queue.
func (m *pathModel) queued(rtt time.Duration) bool {
	margin := max(m.baseRTT/8, granularity)
	if m.rate > 0 && !m.idle {
		// On a slow link a full packet takes noticeably longer than a short one, and may wait for another.
		margin = max(m.baseRTT/16, granularity, m.ackDelay, min(m.baseRTT/4, 2*(m.fullRTT-m.baseRTT)))
	}
	return rtt > m.baseRTT+margin
}

func timeFor(bytes, rate float64) time.Duration {
	return time.Duration(bytes / rate * float64(time.Second))
}

// shorter takes 0 for unknown.
func shorter(a, b time.Duration) time.Duration { return min(cmp.Or(a, b), cmp.Or(b, a)) }

func (m *pathModel) noteArrival(now time.Time, size int, rtt time.Duration) {
	r := &m.round
	if now.Sub(m.bunchAt) > granularity {
		m.bunched, m.bunchAt = 0, now
	}
	m.bunched += size
	r.arrivals, r.bytes, r.bunch = r.arrivals+1, r.bytes+size, min(max(r.bunch, m.bunched), largestBunch)
	if rtt > 0 {
		m.latestRTT, m.baseRTT, r.shortestRTT = rtt, shorter(m.baseRTT, rtt), shorter(r.shortestRTT, rtt)
		if size > fullPacket/2 {
			m.fullRTT = shorter(m.fullRTT, rtt)
		}
		if !m.queued(rtt) {
			m.baseAt = now
		}
	}
	m.countLoss(0)
}

// noteLoss reports congestion: a queue, and more loss in it than noise would explain.
func (m *pathModel) noteLoss(send uint64) (congestion bool) {
	if m.round.losses++; send != m.lastLost+1 || m.round.fades == 0 {
		m.round.fades++
	}
	m.lastLost = send
	m.countLoss(1)
	expected := m.expectedLosses()
	if congestion = m.excessLoss > 0.5+expected+2*math.Sqrt(expected); congestion {
		m.excessLoss = 0
	}
	return congestion
}

// expectedLosses is how many packets of a round the noise takes.
func (m *pathModel) expectedLosses() float64 { return m.noise * float64(m.last.packets()) }

// noisy reports noise in every round, through which no TCP that heeds loss could fill the path.
func (m *pathModel) noisy() bool { return m.expectedLosses() >= 1 }

func (m *pathModel) countLoss(lost float64) {
	memory := float64(max(lossMemory, lossRounds*m.last.packets()))
	m.recentLoss += (lost - m.recentLoss) / (lossMemory / 2)
	if m.queued(m.latestRTT) {
		m.excessLoss = max(m.excessLoss+lost-1.5*m.noise, 0)
		// An old figure must not excuse congestion for ever, but on a fast path it lasts many seconds.
		m.noise -= m.noise / max(4*lossMemory, 64*(memory-lossMemory))
	} else {
		m.excessLoss, m.lossSamples = 0, min(m.lossSamples+1, memory)
		m.noise += (lost - m.noise) / max(m.lossSamples, leastLossMemory)
	}
}

// endRound measures the round, and begins the next.
func (m *pathModel) endRound(now time.Time, nextSend uint64) {
	r := m.round
	// A policer's bucket lets an extra packet through now and then, which is no rate to keep up.
	bytes := r.bytes - min(r.losses, 1)*r.bytes/(r.arrivals+1)
	// ACKs can come in a bunch, but nothing is delivered faster than it was sent.
	elapsed := now.Sub(r.began)
	if !m.last.newestSent.IsZero() {
		elapsed = max(elapsed, r.newestSent.Sub(m.last.newestSent))
	}
	r.rate = float64(bytes) / elapsed.Seconds()
	m.peak *= math.Exp2(-now.Sub(r.began).Seconds() / peakHalfLife.Seconds())
	if r.rate >= m.rate || !m.wasLimited() {
		m.remember(&r)
	}
	if !m.queued(r.shortestRTT) || m.rounds <= rememberedRounds { // in a queue, a good round is only luck
		m.peak = max(m.peak, r.rate)
	}
	m.round, m.last = round{began: now, firstSend: nextSend}, r
}

func (m *pathModel) remember(r *round) {
	bunch := float64(r.bunch)
	m.history[m.rounds%rememberedRounds] = roundSummary{r.rate, bunch, timeFor(max(bunch-plainBunch, 0), max(r.rate, 1))}
	m.rounds++
	m.summarise()
	if r.rate < m.rate/2 && m.queued(r.shortestRTT/2) { // the link has narrowed
		m.lower(r.rate)
	}
}

func (m *pathModel) summarise() {
	m.roundSummary = roundSummary{}
	for _, h := range m.history {
		m.rate, m.bunch, m.ackDelay = max(m.rate, h.rate), max(m.bunch, h.bunch), max(m.ackDelay, h.ackDelay)
	}
}

// lower forgets the rounds that were faster than rate, as the path has shown that they are past.
func (m *pathModel) lower(rate float64) {
	for i, h := range m.history {
		if h.rate > rate {
			m.history[i] = roundSummary{rate: rate, bunch: h.bunch * rate / h.rate}
		}
	}
	m.summarise()
}

// recentRate is the mean of the last round and the remembered one before it.
func (m *pathModel) recentRate() float64 {
	return (m.last.rate + m.history[(m.rounds+rememberedRounds-2)%rememberedRounds].rate) / 2
}
