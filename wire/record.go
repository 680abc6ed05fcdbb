package wire

import (
	"encoding/binary"
	"math/bits"
)

// RecordType says what a record's body holds.
type RecordType uint8

// The record types.
const (
	RecordPublish     RecordType = iota + 1 // a message, or a fragment of one
	RecordCreate                            // asks for the id of the name in the body
	RecordSubscribe                         // the body is a filter
	RecordUnsubscribe                       // the body is a filter
	RecordList                              // asks for the topics that the body's filter matches
	RecordReply                             // answers the oldest open request with a Status
	RecordTopic                             // the body is the name behind the topic id
	RecordForget                            // the sender is done with the topic id; 0 means all
	RecordLost                              // a number: messages dropped at a limit
	RecordSerial                            // a number: the serial of the next message
	RecordHandled                           // a number: the serial of the last message handled
	RecordAge                               // a number: the next message's age in milliseconds
	RecordLate                              // a number: milliseconds since this packet's first attempt
	RecordExpiry                            // a number: milliseconds from this packet's first attempt until the next message expires
)

var recordNames = []string{
	1: "PUBLISH", "CREATE", "SUBSCRIBE", "UNSUBSCRIBE", "LIST", "REPLY", "TOPIC",
	"FORGET", "LOST", "SERIAL", "HANDLED", "AGE", "LATE", "EXPIRY",
}

func (t RecordType) String() string { return nameOf(recordNames, uint8(t)) }

// Flags qualify a record. Their meaning depends on its type.
type Flags uint8

const (
	// FlagRetain on a PUBLISH asks the broker to keep it; from the broker, it
	// marks a kept message that is sent because of a new subscription.
	FlagRetain Flags = 1
	// FlagListed on a TOPIC makes it part of the answer to a LIST.
	FlagListed Flags = 1
	// FlagLossy on a SUBSCRIBE lets the broker drop the filter's messages rather
	// than hold a publisher back. It counts only if Options.Lossy was granted.
	FlagLossy Flags = 1
	// FlagProperties on a PUBLISH, and on each of its fragments, says that its body
	// begins with properties. It needs FeatureProperties.
	FlagProperties Flags = 2
	// FlagNoLocal on a SUBSCRIBE leaves out the session's own messages. It needs FeatureNoLocal.
	FlagNoLocal Flags = 2
	// FlagGroup on a SUBSCRIBE says that its body is $share/GROUP/FILTER, and joins
	// that group. It needs FeatureGroups.
	FlagGroup Flags = 4
	// FlagRetainAsPublished on a SUBSCRIBE asks which live messages were published to be
	// retained, and for the kept ones only if the filter is new to the session. It needs
	// FeatureRetainAsPublished.
	FlagRetainAsPublished Flags = 8
	// FlagPublishedRetained on a SERIAL says that of all messages up to the next SERIAL.
	// Only a subscription with FlagRetainAsPublished brings it.
	FlagPublishedRetained Flags = 1
	// FlagCopy on a LATE marks an early copy of its packet, sent before any sign of
	// loss. It needs FeatureAuto.
	FlagCopy Flags = 1
)

// Record is one item in the body of a DATA packet.
type Record struct {
	Type     RecordType
	Flags    Flags
	Topic    uint64
	Sequence uint64 // fragments still to come
	Body     []byte
}

// NumberRecord returns a record whose body is the number n.
func NumberRecord(kind RecordType, n uint64) Record {
	return Record{Type: kind, Body: binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen64), n)}
}

// Number reads the body of a record made by NumberRecord.
func (r Record) Number() (uint64, error) {
	n, _, err := cutNumber(r.Body)
	return n, err
}

// Size is the length of the encoded record.
func (r Record) Size() int {
	return 1 + numberSize(r.Topic) + numberSize(r.Sequence) + numberSize(uint64(len(r.Body))) + len(r.Body)
}

// Append appends the encoded record to dst.
func (r Record) Append(dst []byte) []byte {
	first := byte(r.Flags)<<4 | byte(r.Type)
	if r.Topic|r.Sequence|uint64(len(r.Body)) < 0x80 {
		return append(append(dst, first, byte(r.Topic), byte(r.Sequence), byte(len(r.Body))), r.Body...)
	}
	dst = append(dst, first)
	dst = binary.AppendUvarint(dst, r.Topic)
	dst = binary.AppendUvarint(dst, r.Sequence)
	dst = binary.AppendUvarint(dst, uint64(len(r.Body)))
	return append(dst, r.Body...)
}

// Parse sets r to the first record of a DATA body, and returns what follows it.
// A type that this package does not know is no error.
func (r *Record) Parse(body []byte) (rest []byte, err error) {
	if len(body) == 0 {
		return nil, errLength
	}
	r.Type, r.Flags = RecordType(body[0]&0x0f), Flags(body[0]>>4)
	// A reading has three one-byte numbers, and is by far the most common record.
	if len(body) >= 4 && body[1]|body[2]|body[3] < 0x80 && 4+int(body[3]) <= len(body) {
		end := 4 + int(body[3])
		r.Topic, r.Sequence, r.Body = uint64(body[1]), uint64(body[2]), body[4:end:end]
		return body[end:], nil
	}
	if r.Topic, rest, err = cutNumber(body[1:]); err != nil {
		return nil, err
	}
	if r.Sequence, rest, err = cutNumber(rest); err != nil {
		return nil, err
	}
	r.Body, rest, err = cutField(rest)
	return rest, err
}

// CheckRecords reports why body is not one or more whole records.
func CheckRecords(body []byte) (err error) {
	var r Record
	for {
		if body, err = r.Parse(body); err != nil || len(body) == 0 {
			return err
		}
	}
}

func numberSize(n uint64) int { return (bits.Len64(n|1) + 6) / 7 }
