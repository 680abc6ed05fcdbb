package endpoint

import "time"

// A broker holds a publisher back while a subscriber's queue is full. If that
// subscriber is this client, or waits for it, and this client handles nothing
// until its publishing is done, each waits for the other. A client cannot see that
// cycle, so when it is held back with a full inbox it takes in more, up to a bound.
// Both waits are well within the 2 s after which a broker closes it as too slow.
const (
	growAfter   = 100 * time.Millisecond
	giveUpAfter = 500 * time.Millisecond
)

// breakDeadlock returns when it is due again, or zero.
func (e *Endpoint) breakDeadlock(now time.Time) time.Time {
	in := &e.inbox
	// Taking in more frees nothing of a persistent session, and a lossy one holds nobody back.
	if !e.session.link.Held() || e.credit() > 0 || e.config.Hello.Persistent || e.config.Hello.Lossy {
		in.stuckSince = time.Time{}
		return time.Time{}
	}
	if in.stuckSince.IsZero() {
		in.stuckSince = now
	}
	canGrow, wait := in.bytes < e.config.MaxInbox, giveUpAfter
	if canGrow {
		wait = growAfter
	}
	if now.Sub(in.stuckSince) >= wait {
		if in.stuckSince = now; canGrow {
			in.extra, in.grown = min(2*in.bytes, e.config.MaxInbox)-e.queueBytes, true
		} else {
			in.deadlocked = true
		}
	}
	return in.stuckSince.Add(wait)
}

// TakeDeadlock reports, once each time, that whoever waits for the broker should
// give up and handle some messages.
func (e *Endpoint) TakeDeadlock() (found bool) {
	found, e.inbox.deadlocked = e.inbox.deadlocked, false
	return found
}
