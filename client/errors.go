package client

import (
	"context"
	"errors"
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
	// ErrKicked ends a client that an operator has disconnected.
	ErrKicked = endpoint.ErrKicked
	// ErrInvalidProperties is for Properties that break the rules.
	ErrInvalidProperties = errors.New("invalid properties")
	// ErrExpired is for a message whose Expiry ran out in the client's own queue.
	ErrExpired = endpoint.ErrExpired
	// ErrUnsupported is for an expiry, properties or a SubscribeOptions field that the broker is
	// too old for. It ends the client if its will needs one, or a subscription that it had.
	ErrUnsupported = endpoint.ErrUnsupported
	// ErrTooSlow is in the Disconnected event of a client that held publishers back.
	ErrTooSlow = endpoint.ErrTooSlow
	// ErrUnacknowledged is for messages that may or may not have been accepted.
	ErrUnacknowledged = endpoint.ErrUnacknowledged
	// ErrInboxFull ends a call that waits for the broker while the broker waits for this
	// client to handle its messages. As when a context ends, what has left may still arrive.
	ErrInboxFull = errors.New("the broker is holding this client back, and the client's own messages are piling up: let Receive handle them before publishing more")
)

// A broker that is merely busy still answers more often than this.
const longestBusySilence = 1500 * time.Millisecond

// noAnswerError is the error of a wait that ended while the broker was not answering.
type noAnswerError struct {
	error
	ended error // the context's
}

func (s noAnswerError) Unwrap() []error { return []error{s.ended, s.error} }

// explain adds to a context's error what kept the call waiting. It needs mu.
func (c *Client) explain(ctx context.Context, waited time.Duration) error {
	stats := c.endpoint.Stats(time.Now())
	if stats.Connected && stats.Silence < min(waited, longestBusySilence) {
		return ctx.Err()
	}
	return noAnswerError{endpoint.NoAnswer(c.config.Broker, stats.Silence.Round(10*time.Millisecond), c.endpoint.Cause()), ctx.Err()}
}
