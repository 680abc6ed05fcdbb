package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
)

// The errors that errors.Is can tell apart. Each comes wrapped in one that names
// the cause.
var (
	// ErrClosed follows Close and Abort.
	ErrClosed = endpoint.ErrClosed
	// ErrNoAnswer comes with a context's error when the broker was silent.
	ErrNoAnswer = endpoint.ErrNoAnswer
	// ErrInvalidTopic is for a topic name or a filter that breaks the rules.
	ErrInvalidTopic = endpoint.ErrInvalidTopic
	// ErrTooLarge is for a message over the broker's limit.
	ErrTooLarge = endpoint.ErrTooLarge
	// ErrDenied is for wrong credentials, or a missing permission.
	ErrDenied = endpoint.ErrDenied
	// ErrLimit is for any other of the broker's limits.
	ErrLimit = endpoint.ErrLimit
	// ErrTakenOver ends a client when another connects with its name.
	ErrTakenOver = endpoint.ErrTakenOver
	// ErrTooSlow is in the Disconnected event of a client that held publishers back.
	ErrTooSlow = endpoint.ErrTooSlow
	// ErrUnacknowledged is for messages that may or may not have been accepted.
	ErrUnacknowledged = endpoint.ErrUnacknowledged
)

// A broker that is merely busy still answers more often than this.
const longestBusySilence = 1500 * time.Millisecond

// silence is the error of a wait that ended while the broker was not answering.
type silence struct {
	text   string
	causes []error
}

func (s silence) Error() string   { return s.text }
func (s silence) Unwrap() []error { return s.causes }

// explain adds to a context's error what kept the call waiting. It needs mu.
func (c *Client) explain(ctx context.Context, waited time.Duration) error {
	stats, cause := c.endpoint.Stats(time.Now()), c.endpoint.Cause()
	if stats.Connected && stats.Silence < min(waited, longestBusySilence) {
		return ctx.Err()
	}
	if cause != nil && !errors.Is(cause, ErrNoAnswer) {
		return silence{fmt.Sprintf("not connected to %s: %v", c.config.Broker, cause), []error{ctx.Err(), ErrNoAnswer, cause}}
	}
	return silence{
		fmt.Sprintf("no answer from %s in %v: is pipit-broker running there?", c.config.Broker, stats.Silence.Round(10*time.Millisecond)),
		[]error{ctx.Err(), ErrNoAnswer},
	}
}
