package endpoint

import (
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/text"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/wire"
)

// The errors that package client exports, and documents.
var (
	ErrClosed         = errors.New("the client is closed")
	ErrNoAnswer       = errors.New("no answer")
	ErrInvalidTopic   = topic.ErrInvalid
	ErrTooLarge       = errors.New("too large")
	ErrDenied         = errors.New("denied")
	ErrLimit          = errors.New("limit reached")
	ErrTakenOver      = errors.New("taken over")
	ErrTooSlow        = errors.New("too slow")
	ErrUnacknowledged = errors.New("not acknowledged")
	ErrExpired        = errors.New("the message expired before it could be sent")
	ErrUnsupported    = errors.New("not supported")
	ErrKicked         = errors.New("kicked")
)

var errReset = errors.New("the broker does not know the session: it may have restarted")

// NoAnswer is the error for brokers that were waited for in vain. cause is why
// the last try failed, or nil.
func NoAnswer(brokers string, waited time.Duration, cause error) error {
	if cause == nil || errors.Is(cause, ErrNoAnswer) {
		cause = errors.New("is pipit-broker running there?")
	}
	return fmt.Errorf("%w from %s in %v: %w", ErrNoAnswer, brokers, waited, cause)
}

var reasonErrors = map[wire.Reason]error{
	wire.ReasonInvalidTopic: ErrInvalidTopic,
	wire.ReasonTooLarge:     ErrTooLarge,
	wire.ReasonDenied:       ErrDenied,
	wire.ReasonLimit:        ErrLimit,
	wire.ReasonTakenOver:    ErrTakenOver,
	wire.ReasonTooSlow:      ErrTooSlow,
	wire.ReasonStorage:      ErrUnacknowledged,
	wire.ReasonKicked:       ErrKicked,
}

// refusal is an error in the broker's words.
type refusal wire.Status

func (r refusal) Error() string {
	if r.Text == "" {
		return r.Reason.String()
	}
	if r.Reason == wire.ReasonInvalidTopic {
		return text.Escape(r.Text)
	}
	return fmt.Sprintf("%v: %s", r.Reason, text.Escape(r.Text))
}

func (r refusal) Unwrap() error { return reasonErrors[r.Reason] }
