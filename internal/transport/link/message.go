package link

import (
	"time"

	"github.com/pipit-iot/pipit/wire"
)

// propertiesLength is the most that the length of valid properties takes.
const propertiesLength = 3

// Message is one to send.
type Message struct {
	Topic               uint64
	Properties, Payload []byte
	Retain              bool
	Age                 time.Duration
	// ExpiresIn is 0 for never. If it is above 0, it must stay so for all fragments.
	ExpiresIn time.Duration
}

// Size is the length of its body on the wire.
func (m *Message) Size() int {
	if len(m.Properties) == 0 {
		return len(m.Payload)
	}
	var length [propertiesLength]byte
	return len(wire.AppendPropertiesLength(length[:0], m.Properties)) + len(m.Properties) + len(m.Payload)
}

func (m *Message) flags() (flags wire.Flags) {
	if m.Retain {
		flags |= wire.FlagRetain
	}
	if len(m.Properties) > 0 {
		flags |= wire.FlagProperties
	}
	return flags
}
