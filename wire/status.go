package wire

import "encoding/binary"

// Reason says why a request was refused or a session closed.
type Reason uint8

// The reasons.
const (
	ReasonOK           Reason = iota // success, or a goodbye
	ReasonProtocol                   // the peer broke a rule
	ReasonInvalidTopic               // not a topic name, or not a filter
	ReasonTooLarge                   // over the limit for a message
	ReasonDenied                     // wrong credentials, or no permission
	ReasonLimit                      // another of the broker's limits
	ReasonTakenOver                  // a newer session has the name
	ReasonTooSlow                    // held publishers back and made no progress
	ReasonTimeout                    // silent beyond the keep-alive
	ReasonShutdown                   // the broker is stopping
	ReasonStorage                    // the broker cannot store what it is given
	ReasonKicked                     // an operator ended the session; it needs FeatureKicked
)

var reasonNames = []string{
	"ok", "protocol error", "invalid topic", "too large", "denied", "limit reached",
	"taken over", "too slow", "timed out", "shutting down", "storage failure", "kicked",
}

func (r Reason) String() string { return nameOf(reasonNames, uint8(r)) }

// Status is the body of a REPLY record.
type Status struct {
	Reason Reason
	Text   string // for people
}

// Append appends the encoded status to dst.
func (s Status) Append(dst []byte) []byte {
	return append(append(dst, byte(s.Reason)), s.Text...)
}

// ParseStatus reads the body of a REPLY record.
func ParseStatus(body []byte) (Status, error) {
	if len(body) == 0 {
		return Status{}, errLength
	}
	return Status{Reason(body[0]), string(body[1:])}, nil
}

// Close is the body of a CLOSE packet.
type Close struct {
	Reason Reason
	Lost   uint64 // messages that were queued for the client and are now dropped
	// Refused is the serial of the client's message that was the cause, or 0.
	Refused uint64
	Text    string // for people
}

// Append appends the encoded body to dst.
func (c Close) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(append(dst, byte(c.Reason)), c.Lost)
	return append(binary.AppendUvarint(dst, c.Refused), c.Text...)
}

// ParseClose reads the body of a CLOSE packet. An empty one is a goodbye.
func ParseClose(body []byte) (Close, error) {
	if len(body) == 0 {
		return Close{}, nil
	}
	lost, rest, err := cutNumber(body[1:])
	if err != nil {
		return Close{}, err
	}
	refused, text, err := cutNumber(rest)
	if err != nil {
		return Close{}, err
	}
	return Close{Reason(body[0]), lost, refused, string(text)}, nil
}
