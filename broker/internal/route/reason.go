package route

import (
	"errors"
	"fmt"
)

// ErrBusy means that nothing was done, and that the connection will be woken
// when it is worth trying again.
var ErrBusy = errors.New("busy")

// Reason says why a request was refused or a connection ended.
type Reason uint8

// The reasons. Goodbye and Shutdown end a connection without its will.
const (
	Goodbye  Reason = iota // the client left in good order
	Protocol               // the client broke a rule
	InvalidTopic
	TooLarge
	Denied
	Limit
	TakenOver
	TooSlow
	Timeout
	Shutdown
	Storage
	Dropped     // the transport ended with no goodbye
	Replaced    // the same run of the same client connected again; no will either
	Unavailable // the broker cannot reach the others; another broker may serve, and nothing has failed
	Kicked      // by an operator
	reasons
)

var reasonNames = [reasons]string{
	"goodbye", "protocol", "invalid_topic", "too_large", "denied", "limit",
	"taken_over", "too_slow", "timeout", "shutdown", "storage", "dropped", "replaced", "unavailable", "kicked",
}

func (r Reason) String() string { return reasonNames[r] }

func (r Reason) orderly() bool { return r == Goodbye || r == Shutdown || r == Replaced }

// Refusal is the type of every error of this package but ErrBusy, once a router
// is running.
type Refusal struct {
	Reason Reason
	Detail string // names the cause, for the client and the log
}

func (r *Refusal) Error() string { return r.Detail }

// Refuse returns a refusal with a formatted detail.
func Refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{reason, fmt.Sprintf(format, args...)}
}

// AsRefusal returns the refusal in err, or else one with the fallback reason.
func AsRefusal(err error, fallback Reason) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	return &Refusal{fallback, err.Error()}
}
