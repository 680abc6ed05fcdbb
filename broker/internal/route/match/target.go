package match

import "slices"

// Replay says when a subscription is sent the retained messages that it matches.
type Replay uint8

// The choices, numbered as MQTT's retain handling.
const (
	ReplayAlways Replay = iota
	ReplayIfNew
	ReplayNever
)

// Options say how a subscription's messages are delivered.
type Options struct {
	// ID comes back with each of its messages, unless it is 0.
	ID  uint32
	QoS uint8
	// Lossy holds no publisher back: what finds no room is dropped, and counted.
	Lossy bool
	// NoLocal leaves out what the session itself publishes.
	NoLocal bool
	// KeepRetain passes on the retain flag of a live message.
	KeepRetain bool
	// Shared says that the filter is $share/GROUP/FILTER, and joins that group.
	Shared bool
	Replay Replay
}

// IDs are the identifiers of some subscriptions. They never change, so queues share them.
type IDs []uint32

// maxIDs bounds those of one copy of a message, which no limit on backlogs counts.
const maxIDs = 256

// Target is a session that gets one copy of a topic's messages.
type Target[S comparable] struct {
	Session S
	IDs     *IDs
	Options
}

// NewTarget returns the target of one subscription.
func NewTarget[S comparable](s S, o Options) Target[S] {
	to := Target[S]{Session: s, Options: o}
	if o.ID != 0 {
		to.IDs = &IDs{o.ID}
	}
	return to
}

// Merge returns what applies to a message that matches both. The zero target has no effect.
func (to Target[S]) Merge(other Target[S]) Target[S] {
	var none S
	if to.Session == none {
		return other
	}
	to.QoS, to.Lossy = max(to.QoS, other.QoS), to.Lossy && other.Lossy
	to.NoLocal, to.KeepRetain = to.NoLocal || other.NoLocal, to.KeepRetain || other.KeepRetain
	if to.IDs == nil {
		to.IDs = other.IDs
	} else if other.IDs != nil && len(*to.IDs)+len(*other.IDs) <= maxIDs {
		to.IDs = new(slices.Concat(*to.IDs, *other.IDs))
	}
	return to
}
