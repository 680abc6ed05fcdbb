package actuation

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	// resendAfter is how soon a relay that has not reported is told again, as it may
	// have connected only since.
	resendAfter = time.Second
	// answerWithin tells an answer from a report that would have come anyway.
	answerWithin = 2 * time.Second
	// ownTimer is the timeout that the recipes give a relay.
	ownTimer = time.Minute
	// An unknown relay answers if it earns proof in a row. A report that differs from
	// the last earns less, as it may be a meter's.
	proof, sameEcho, variedEcho = 4, 2, 1
	// repeatExpiry keeps repeats from piling up for a device that is away.
	repeatExpiry = time.Minute
)

// Wiring says how a relay is reached.
type Wiring struct {
	Drives          thermostat.State
	Topic, Feedback string
	On, Off         string
	Field           string // of its position in a JSON report
	Availability    string
	Plain           bool // its topics say nothing of its family
}

// A Request is what to publish to a relay. It takes the place of one that has not left yet.
type Request struct {
	Relay  int
	Serial int
	// Topic and Payload are empty if it is only asked to report, and Query if it is only switched.
	Topic, Payload      string
	Query, QueryPayload string
	On                  bool
	Expiry              time.Duration // 0 is never
}

// A Message is one that a relay's session has received.
type Message struct {
	Topic    string
	Payload  []byte
	Retained bool
	Age      time.Duration
}

// A relay reconciles the position that is wanted of a device with the one it last reported.
type relay struct {
	Wiring
	rules      Rules
	family     family
	vocabulary vocabulary

	want    position
	reached bool // it has been as wanted, since that last changed

	report              report
	reportedAt          time.Time
	checksum            uint32    // of that report's payload
	mayBeOn             bool      // it was told on after that report
	onIsUnsent          bool      // but that has not left yet
	toldOnAt, toldOffAt time.Time // the latest on, and the first off after it
	presumedOff         bool      // for this switch, though it may be on
	offline             []string  // the availability topics that say so
	silent              bool      // it has let a whole timeout pass without a report that was due
	echoes              int       // earned by answers in a row to requests that changed nothing

	// Serials count requests: the latest, the first for this switch, and the latest that the broker has dealt with.
	serial, first, settled int
	accepted               bool // the broker has taken one for this switch
	offIsKept              bool // and an off that never expires, since the last on
	sentAt                 time.Time
	askedAt                time.Time // of the oldest request that no report has followed
	resendUntil            time.Time
	outbox                 *Request
}

func newRelay(w Wiring, rules Rules) *relay {
	r := &relay{Wiring: w, rules: rules}
	if !w.Plain {
		r.family = recognise(w.Topic, w.Feedback)
	}
	if w.Availability != "" {
		r.family.availability = []string{w.Availability}
	}
	r.vocabulary = newVocabulary(w, r.family)
	return r
}

// isKnownToAnswer reports that its family can always be made to report.
func (r *relay) isKnownToAnswer() bool { return r.family.echoes || r.family.query != "" }

// answers reports that silence means trouble. Many devices report only changes, so
// each must first show otherwise.
func (r *relay) answers() bool { return r.echoes >= proof || r.echoes > 0 && r.isKnownToAnswer() }

// set begins a switch, which may be to the position that the relay is in.
func (r *relay) set(now time.Time, want position) {
	if !r.askedAt.IsZero() && !r.isKnownToAnswer() {
		r.echoes = 0
	}
	if want == off && r.want != off {
		r.toldOffAt = now
	}
	r.reached, r.presumedOff = r.reached && want == r.want, false
	r.want, r.first, r.accepted, r.resendUntil = want, r.serial+1, false, now.Add(r.rules.Timeout)
	if want == on {
		r.onIsUnsent, r.mayBeOn, r.toldOnAt, r.offIsKept = !r.mayBeOn, true, now, false
	}
	// Zigbee2MQTT answers any command but an on with a timeout.
	r.send(now, true, !r.family.echoes || want == on)
}

// presumeOff lets a relay be tried again after a lost message. One that reports only
// changes would otherwise never say that it is off.
func (r *relay) presumeOff(now time.Time) {
	if r.mayBeOn && r.silent && len(r.offline) == 0 && !r.isKnownToAnswer() && now.Sub(r.toldOffAt) >= ownTimer {
		r.presumedOff, r.report = true, report{position: off}
	}
}

func (r *relay) send(now time.Time, command, query bool) {
	r.serial++
	request := Request{Serial: r.serial, On: r.want == on}
	if command {
		request.Topic, request.Payload = r.Topic, r.payload()
	}
	if query && r.family.query != "" {
		request.Query, request.QueryPayload = r.family.query, cmp.Or(r.family.request, fmt.Sprintf(`{%q:""}`, r.vocabulary.keys[0]))
	}
	if request.On {
		request.Expiry = r.rules.MaxAge
	} else if r.offIsKept {
		request.Expiry = repeatExpiry
	}
	r.outbox, r.sentAt = &request, now
	if r.askedAt.IsZero() {
		r.askedAt = now
	}
}

func (r *relay) payload() string {
	if r.want == on {
		return r.On
	}
	return r.Off
}

// sent takes the broker's answer to a request, and returns what fails the switch.
func (r *relay) sent(request Request, err error) error {
	if !request.On && err == nil && r.want == off && (r.onIsUnsent || r.Feedback == "" && len(r.offline) == 0) {
		r.mayBeOn = false
	}
	r.onIsUnsent = r.onIsUnsent && !request.On
	if r.settled = request.Serial; request.Serial < r.first {
		return nil
	}
	if err != nil {
		r.resendUntil = time.Time{}
		return r.blame(err)
	}
	r.accepted, r.offIsKept = true, r.want == off
	r.reached = r.reached || r.isDone()
	return nil
}

// isDone reports that the switch is complete.
func (r *relay) isDone() bool {
	switch {
	case !r.accepted:
		return false
	case r.Feedback == "":
		return len(r.offline) == 0 || !r.mayBeOn
	case r.report.position != r.want:
		return false
	case r.want == on:
		return r.askedAt.IsZero() || !r.answers()
	}
	// An off needs no new report, or a cooler that is unplugged for the winter would stop the heating.
	return !r.mayBeOn || r.presumedOff
}

// hear takes a message, and returns what overturns the position that the relay had reached.
func (r *relay) hear(now time.Time, m Message) error {
	if slices.Contains(r.family.availability, m.Topic) {
		return r.hearAvailability(now, m)
	}
	report, madeAt, checksum := r.vocabulary.read(m.Payload), now.Add(-m.Age), crc32.ChecksumIEEE(m.Payload)
	if report.position == unreported || m.Retained && r.reportedAt.Sub(madeAt) > thermostat.AgeError {
		return nil
	}
	if !m.Retained && !madeAt.Before(r.askedAt) {
		r.hearLive(now, report, checksum)
	}
	// An off that is no news may be older than the latest on.
	r.mayBeOn = report.position == on || r.mayBeOn && report == r.report && (r.want == on || m.Retained && madeAt.Before(r.toldOnAt))
	r.silent = r.silent && madeAt.Sub(r.reportedAt) <= thermostat.AgeError
	r.report, r.reportedAt, r.checksum, r.onIsUnsent = report, madeAt, checksum, r.onIsUnsent && report.position == off
	switch {
	case r.want == on && report.trip != "" && !m.Retained:
		return tripError{r.Feedback, report.trip}
	case !r.reached || report.position == r.want:
		r.reached = r.reached || r.isDone()
		return nil
	case r.want == on:
		return fmt.Errorf("the relay reports on %s that it has gone off: did it lose power, or did its own timer run out?", r.Feedback)
	}
	r.reached = false
	return fmt.Errorf("the relay on %s %w", r.Topic, errCameOn)
}

// hearLive takes a report as a sign of life, and perhaps as an answer.
func (r *relay) hearLive(now time.Time, report report, checksum uint32) {
	isEcho := report == r.report || r.report.position == unreported && r.family.echoes
	switch {
	case !isEcho || now.Sub(r.sentAt) > answerWithin || r.askedAt.IsZero() && !r.isKnownToAnswer():
	case checksum == r.checksum:
		r.echoes += sameEcho
	default:
		r.echoes += variedEcho
	}
	r.askedAt, r.offline, r.silent = time.Time{}, nil, false
}

func (r *relay) hearAvailability(now time.Time, m Message) error {
	online, ok := isOnline(m.Payload)
	if !ok {
		return nil
	}
	wasOffline := len(r.offline) > 0
	isNews := wasOffline || now.Sub(r.sentAt) >= resendAfter
	r.offline = slices.DeleteFunc(r.offline, func(topic string) bool { return topic == m.Topic })
	switch {
	case !online:
		if r.offline = append(r.offline, m.Topic); r.want == on {
			return r.condition()
		}
	case r.want == off && !m.Retained && isNews: // it may have come up on, and not say so
		r.silent = r.silent && !wasOffline
		r.recheck(now)
	}
	return nil
}

// recheck repeats an off outside any switch, so that failing to is no fault.
func (r *relay) recheck(now time.Time) {
	r.resendUntil = now.Add(r.rules.Timeout)
	r.send(now, true, true)
}

// interrupted follows the loss of its session, and again the start of the next. Reports
// may have been missed, and the will published.
func (r *relay) interrupted(now time.Time) error {
	switch {
	case r.want == off:
		r.askedAt = now
		r.recheck(now)
	case r.reached && r.rules.MinOff > 0:
		return fmt.Errorf("the broker was lost, so the relay on %s may have gone off", r.Topic)
	}
	return nil
}

func (r *relay) tick(now time.Time) {
	isDue := func(at time.Time) bool { return !at.IsZero() && !now.Before(at) }
	if isDue(r.silentAt()) {
		r.silent, r.echoes = true, 0
	}
	if isDue(r.recheckAt()) {
		r.recheck(now)
	}
	if isDue(r.resendAt()) {
		// One that was on and does not answer may be starting up, and must then rest.
		r.send(now, r.want == off || !r.reached || r.rules.MinOff == 0, true)
	}
}

func (r *relay) deadline() time.Time {
	return earliest(r.silentAt(), earliest(r.recheckAt(), r.resendAt()))
}

// silentAt is when a relay that counts as off must have answered.
func (r *relay) silentAt() time.Time {
	if r.want == on || r.askedAt.IsZero() || !r.answers() || !r.isKnownToAnswer() || r.isSending() {
		return time.Time{}
	}
	return r.askedAt.Add(r.rules.Timeout)
}

// recheckAt finds a relay that has come on and not said so, though no commands come.
func (r *relay) recheckAt() time.Time {
	if r.want != off || r.isSending() {
		return time.Time{}
	}
	return r.sentAt.Add(max(r.rules.Lease, r.rules.Timeout))
}

func (r *relay) resendAt() time.Time {
	at := r.sentAt.Add(resendAfter)
	if tooLate := !at.Add(resendAfter).Before(r.resendUntil); tooLate || r.isSending() || r.isDone() && r.silentAt().IsZero() {
		return time.Time{}
	}
	return at
}

func (r *relay) isSending() bool { return r.settled < r.serial }
