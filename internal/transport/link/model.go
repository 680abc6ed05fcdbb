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

	// granularity is how late a timer may fire, and so how much a paced sender sends at once.
	granularity = 2 * time.Millisecond
	// plainBunch is as many ACKs as come together on any path. More than largestBunch
	// is no radio's doing but a host's backlog, which a larger window would only feed.
	plainBunch, largestBunch = 6 * fullPacket, 256 * fullPacket
	// rememberedRounds outlasts a cycle of probing, so that what one probe found is kept until the next.
	rememberedRounds = 10
	// A loss rate is averaged over about lossMemory packets or lossRounds, whichever is
	// more, and at first over leastLossMemory.
	lossMemory, lossRounds, leastLossMemory = 256, 8, 16
)

// round is what the ACKs showed during a round trip or more.
type round struct {
	began     time.Time
	firstSend uint64
	answered  bool // a packet that was sent in it has arrived
	limited   bool // the sender held back, so the rate of this round and the next is not the path's

	arrivals, losses int
	fades            int // runs of losses
	bytes            int // of the arrivals
	bunch            int // the most bytes that were acknowledged at once
	shortestRTT      time.Duration
	rate             float64 // in bytes a second, once it has ended
}

func (r *round) packets() int { return r.arrivals + r.losses }

func (r *round) loss() float64 { return float64(r.losses) / float64(max(r.packets(), 1)) }

// pathModel is what a sender has measured of its path.
type pathModel struct {
	rate  float64 // the highest of the remembered rounds
	peak  float64 // the highest ever
	bunch float64 // the largest of the remembered rounds: Wi-Fi and busy hosts hold ACKs back

	baseRTT   time.Duration // with no queue
	baseAt    time.Time     // when it was last seen
	latestRTT time.Duration

	noise      float64 // the loss among packets that met no queue
	excessLoss float64 // in packets, since a queue formed
	idle       bool    // the sender has less to send than it may

	round, last round
	history     [rememberedRounds]struct{ rate, bunch float64 }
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

// queued reports that a round trip is too long for an empty queue.
func (m *pathModel) queued(rtt time.Duration) bool {
	margin := max(m.baseRTT/8, granularity)
	if m.peak > 0 && !m.idle {
		// On a slow link a full packet takes noticeably longer than a short one.
		margin = max(margin, timeFor(m.aggregation(), m.peak), min(m.baseRTT/4, timeFor(2*fullPacket, m.peak)))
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

func (m *pathModel) countLoss(lost float64) {
	memory := float64(max(lossMemory, lossRounds*m.last.packets()))
	if m.queued(m.latestRTT) {
		m.excessLoss = max(m.excessLoss+lost-1.5*m.noise, 0)
		m.noise -= m.noise / (4 * memory) // or an old figure could excuse congestion for ever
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
	r.rate = float64(bytes) / now.Sub(r.began).Seconds()
	if r.rate >= m.rate || !r.limited && !m.last.limited {
		m.remember(&r)
	}
	m.round, m.last = round{began: now, firstSend: nextSend}, r
}

func (m *pathModel) remember(r *round) {
	slot := &m.history[m.rounds%rememberedRounds]
	slot.rate, slot.bunch = r.rate, float64(r.bunch)
	m.rounds++
	narrowed := r.rate < m.rate/2 && m.queued(r.shortestRTT/2)
	m.rate, m.bunch, m.peak = 0, 0, max(m.peak, r.rate)
	for _, h := range m.history {
		m.rate, m.bunch = max(m.rate, h.rate), max(m.bunch, h.bunch)
	}
	if narrowed {
		m.lower(r.rate)
	}
}

// lower forgets the rounds that were faster than rate, as the path has shown that they are past.
func (m *pathModel) lower(rate float64) {
	m.rate, m.bunch = min(m.rate, rate), float64(m.last.bunch)
	for i := range m.history {
		h := &m.history[i]
		h.rate, h.bunch = min(h.rate, rate), min(h.bunch, m.bunch)
	}
}

// rateBefore is that of the remembered round before the last.
func (m *pathModel) rateBefore() float64 {
	return m.history[(m.rounds+rememberedRounds-2)%rememberedRounds].rate
}
