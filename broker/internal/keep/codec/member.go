package codec

import "github.com/pipit-iot/pipit/broker/internal/route"

// Presence says whether a member of a group can take messages.
type Presence uint8

// A member that is Away has a persistent session and no connection.
const (
	Left Presence = iota
	Away
	Present
)

// Member is one session's place in a group, in the shared log.
type Member struct {
	ID         uint64 // the session's
	Filter     string // $share/GROUP/FILTER
	Presence   Presence
	Persistent bool
	Broker     string // the one that it is on, or was on last
	User, Name string // the session's, on which its rights depend
	route.Options
}

// Append appends the stored form.
func (m Member) Append(dst []byte) []byte {
	dst = appendText(appendNumbers(dst, m.ID, uint64(m.Presence), bit(m.Persistent)), m.Filter)
	return AppendOptions(appendText(appendText(appendText(dst, m.Broker), m.User), m.Name), m.Options)
}

// ParseMember reads what Append wrote.
func ParseMember(value []byte) (m Member, err error) {
	r := reader{rest: value}
	m = Member{ID: r.number(), Presence: Presence(r.number()), Persistent: r.number() != 0, Filter: r.text(), Broker: r.text(), User: r.text(), Name: r.text()}
	m.Options, err = ParseOptions(r.rest)
	return m, err
}
