package endpoint

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

const (
	helloTimeout = 200 * time.Millisecond
	// A socket gets firstConnectTimeout to bring a WELCOME, and more after each round of
	// failures, so that both a dead broker and a very slow link are got past.
	firstConnectTimeout   = time.Second
	longestConnectTimeout = 16 * time.Second
	// A refusal is followed by a random pause, so that clients do not return as a herd.
	firstBackoff   = 20 * time.Millisecond
	longestBackoff = 2 * time.Second
	// helloRoom is kept for the options that only the handshake adds, and for DTLS.
	helloRoom = 160
)

type phase int

const (
	waiting     phase = iota // for retryAt, and then for a socket
	handshaking              // HELLO is out
	established
)

// connection is the endpoint's path to a broker. A session can outlive it.
type connection struct {
	phase     phase
	broker    int // in Config.Brokers
	failures  int // since the last WELCOME
	refusals  int // since a session last got anywhere
	cause     error
	retryAt   time.Time
	maxPacket int
	window    int

	helloNumber  uint32 // numbers the handshakes, so that the broker can spot a stale one
	cookie       []byte
	attempts     int
	firstAt      time.Time
	helloAt      time.Time
	giveUpAt     time.Time
	handshakeRTT time.Duration // a round trip, if one was timed

	everConnected   bool
	toldOfLoss      bool // the last session's CLOSE came, with its count
	heardAt         time.Time
	sentAt          time.Time
	unansweredSince time.Time // when the oldest packet with no answer left
}

// CheckHello reports that options leave no room for the handshake in a packet.
func CheckHello(options wire.Options) error {
	if over := len(options.Append(nil)) + wire.HeaderSize + helloRoom - wire.MaxPacket; over > 0 {
		return fmt.Errorf("%w: the name, the will and the credentials share one packet, and are %d bytes over", ErrTooLarge, over)
	}
	return nil
}

// Broker is the address in use, or the next to try.
func (e *Endpoint) Broker() string { return e.config.Brokers[e.broker] }

// Round counts how often every address has failed since the last success.
func (e *Endpoint) Round() int { return e.failures / len(e.config.Brokers) }

// Cause is why the endpoint is not connected, or nil if nothing has failed yet.
func (e *Endpoint) Cause() error { return e.cause }

// WantsSocket reports that the caller must replace the socket with a new one to
// Broker, and then call Opened or Failed.
func (e *Endpoint) WantsSocket(now time.Time) bool {
	return e.err == nil && e.phase == waiting && !now.Before(e.retryAt)
}

// Opened begins a handshake on a socket that carries packets of up to maxPacket
// bytes, and can hold capacity of them.
func (e *Endpoint) Opened(now time.Time, maxPacket, capacity int) {
	// A fixed window can arrive all at once, but a paced one does not.
	if e.maxPacket, e.window = maxPacket, int(e.config.Hello.Window); !e.config.Auto {
		e.window = min(e.window, max(capacity/2, 1))
	}
	e.beginHandshake(now)
}

func (e *Endpoint) beginHandshake(now time.Time) {
	e.phase, e.cookie, e.attempts = handshaking, nil, 0
	e.helloNumber++
	e.giveUpAt = now.Add(e.connectTimeout())
}

func (e *Endpoint) connectTimeout() time.Duration {
	connectTimeout := min(firstConnectTimeout<<min(e.Round(), 4), longestConnectTimeout)
	if e.session != nil {
		return max(connectTimeout, 4*e.session.link.Timeout())
	}
	return connectTimeout
}

// Failed gives up on the present address, and pauses before the next.
func (e *Endpoint) Failed(now time.Time, cause error) {
	e.disconnect(cause)
	e.failures++
	e.broker = (e.broker + 1) % len(e.config.Brokers)
	e.backOff(now, e.failures)
}

func (e *Endpoint) backOff(now time.Time, failures int) {
	longest := min(firstBackoff<<min(failures, 10), longestBackoff)
	e.phase, e.retryAt = waiting, now.Add(longest/2+time.Duration(e.config.Random.Int64N(int64(longest/2))))
}

func (e *Endpoint) disconnect(cause error) {
	// The first failure is news too, though nothing was connected yet.
	if e.stats.Connected || e.cause == nil {
		e.report(Event{Kind: Disconnected, Err: cause})
	}
	e.stats.Connected, e.cause = false, cause
}

func (e *Endpoint) sendHello(now time.Time, batch *udpio.Batch) time.Time {
	if !now.Before(e.giveUpAt) {
		e.Failed(now, fmt.Errorf("%w from %s", ErrNoAnswer, e.Broker()))
		e.retryAt = now
		return now
	}
	if e.attempts == 0 || !now.Before(e.helloDue()) {
		header := wire.Packet{Type: wire.TypeHello, Attempt: uint8(min(e.attempts, math.MaxUint8)), Number: e.helloNumber}
		options := e.config.Hello
		options.Cookie, options.Window, options.Accepted = e.cookie, uint64(e.window), e.outbox.acked
		if e.session != nil {
			header.Session, options.Token = e.session.id, e.session.token
		}
		batch.Add(udpio.Path{}, options.Append(header.Append(batch.Buffer())))
		if e.helloAt = now; e.attempts == 0 {
			e.firstAt = now
		}
		e.attempts++
	}
	return link.Earliest(e.helloDue(), e.giveUpAt)
}

func (e *Endpoint) helloDue() time.Time {
	timeout := helloTimeout
	if e.handshakeRTT > 0 {
		timeout = max(3*e.handshakeRTT, helloTimeout/4)
	}
	// Two tries at each interval: a handshake needs four packets to get through.
	return e.helloAt.Add(link.Backoff(timeout, (e.attempts-1)/2))
}

func (e *Endpoint) handleRetry(now time.Time, p wire.Packet) {
	options, err := wire.ParseOptions(p.Body)
	if err != nil || len(options.Cookie) > 32 {
		return
	}
	if e.phase == established {
		e.beginHandshake(now) // the broker sees a new address
	} else if e.cookie != nil {
		// It answers an earlier HELLO. If the cookie is bad, the next socket gets another.
		return
	} else if p.Attempt == 0 {
		e.handshakeRTT = now.Sub(e.firstAt)
	}
	e.cookie, e.attempts, e.giveUpAt = bytes.Clone(options.Cookie), 0, now.Add(2*e.connectTimeout())
}

func (e *Endpoint) handleWelcome(now time.Time, p wire.Packet) {
	options, err := wire.ParseOptions(p.Body)
	if err != nil {
		return
	}
	if s := e.session; s != nil && s.id == p.Session && bytes.Equal(s.token, options.Token) {
		s.link.Restart(now)
	} else {
		if s != nil {
			e.dropSession(errReset)
		}
		e.beginSession(p, &options)
	}
	e.phase, e.failures, e.cause = established, 0, nil
	e.heardAt, e.sentAt, e.unansweredSince = now, now, time.Time{}
	if err := e.checkSession(); err != nil {
		// With a goodbye, or the broker would publish the will.
		e.goodbye.wanted, e.goodbye.cause = true, err
	} else if !e.stats.Connected {
		e.stats.Connected = true
		e.report(Event{Kind: Connected})
		if e.dropsHere() {
			e.report(Event{Kind: LossyUnsupported})
		}
	}
}

func (e *Endpoint) beginSession(p wire.Packet, welcome *wire.Options) {
	features, window := welcome.Features&e.config.Hello.Features, int(max(min(welcome.Window, uint64(e.window)), 1))
	e.session = &session{
		id:        p.Session,
		token:     bytes.Clone(welcome.Token),
		keepAlive: cmp.Or(welcome.KeepAlive, e.config.Hello.KeepAlive),
		lossy:     e.config.Hello.Lossy && welcome.Lossy,
		features:  features,
		nextOut:   welcome.Accepted + 1,
		names:     map[uint64]string{},
		link: link.New(link.Config{
			Session: p.Session, Window: window, Auto: features.Has(wire.FeatureAuto),
			MaxPacket: e.maxPacket, RTT: e.handshakeRTT, Buffers: e.buffers,
		}),
	}
	if e.stats.Window = AutoWindow; !features.Has(wire.FeatureAuto) {
		e.stats.Window = window
		e.fitQueues(2 * window)
	}
	e.stats.MaxMessage = int(min(cmp.Or(welcome.MaxMessage, math.MaxInt32), math.MaxInt32))
	e.stats.Extended = e.session.features.Has(wire.FeatureExpiry | wire.FeatureProperties)
	if e.everConnected {
		e.stats.Reconnects++
	}
	if !e.toldOfLoss {
		e.reportLost(welcome.Lost)
	}
	e.everConnected, e.toldOfLoss = true, false
	e.outbox.restart(welcome.Accepted)
	e.requests.restart(!welcome.Present)
	e.inbox.restart(welcome.Backlog)
}

func (e *Endpoint) handleClose(now time.Time, p wire.Packet) {
	closed, err := wire.ParseClose(p.Body)
	if err != nil {
		return
	}
	cause := fmt.Errorf("%s: %w", e.Broker(), refusal{closed.Reason, closed.Text})
	// While the session moves, its own end must not pass for a refusal of the HELLO.
	ofSession := e.session != nil && p.Session == e.session.id &&
		(e.phase == established || p.Number != e.helloNumber || closed.Refused != 0)
	if ofSession && !e.session.closing {
		e.reportLost(closed.Lost)
		e.toldOfLoss = true
		if closed.Reason == wire.ReasonTooSlow && e.session.link.Held() && e.Waiting() > 0 {
			e.inbox.deadlocked = true // and would be again in the next session
		}
		e.outbox.refuse(closed.Refused, cause)
	}
	if closed.Reason == wire.ReasonStorage {
		e.outbox.fail(e.outbox.last(), cause)
	}
	switch reason := closed.Reason; {
	case reason == wire.ReasonTakenOver, reason == wire.ReasonKicked, !ofSession && final(reason):
		e.disconnect(cause)
		e.End(cause)
	case ofSession:
		if e.loseSession(now, cause); reason == wire.ReasonShutdown {
			e.broker = (e.broker + 1) % len(e.config.Brokers)
		}
	default:
		e.Failed(now, cause)
	}
}

// final reports that the same HELLO would be refused again.
func final(reason wire.Reason) bool {
	return reason == wire.ReasonDenied || reason == wire.ReasonProtocol ||
		reason == wire.ReasonInvalidTopic || reason == wire.ReasonTooLarge
}

func (e *Endpoint) loseSession(now time.Time, cause error) {
	s := e.session
	if s.closing {
		e.End(ErrClosed)
		return
	}
	if e.refusals++; s.acked.Serial > 0 || now.Sub(e.firstAt) > longestBackoff {
		e.refusals = 0
	}
	e.dropSession(cause)
	e.backOff(now, e.refusals)
}

func (e *Endpoint) dropSession(cause error) {
	e.disconnect(cause)
	e.stats.Resends += e.session.link.Resends()
	e.stats.Copies += e.session.link.Copies()
	e.session.link.Release()
	e.session = nil
}
