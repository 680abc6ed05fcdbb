package route

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

// This file is the format of what the store holds. Numbers are uvarints, and
// texts and lists follow their length. A later release must still read it.

const (
	clockKey       = "clock"
	sessionPrefix  = "session/"
	filterPrefix   = "filter/"
	retainedPrefix = "retained/"
	willPrefix     = "will/"
)

func sessionKey(backlog uint64) string { return fmt.Sprintf("%s%016x", sessionPrefix, backlog) }
func retainedKey(name string) string   { return retainedPrefix + name }
func willKey(client string) string     { return willPrefix + client }

func filterKey(backlog uint64, filter string) string {
	return fmt.Sprintf("%s%016x/%s", filterPrefix, backlog, filter)
}

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, n)
	}
	return dst
}

func appendText[T string | []byte](dst []byte, text T) []byte {
	return append(appendNumbers(dst, uint64(len(text))), text...)
}

func appendSet[T uint16 | uint64](dst []byte, set map[T]bool) []byte {
	dst = appendNumbers(dst, uint64(len(set)))
	for _, member := range slices.Sorted(maps.Keys(set)) {
		dst = appendNumbers(dst, uint64(member))
	}
	return dst
}

// manner packs a QoS and a retain flag into one number.
func manner(qos uint8, retain bool) uint64 {
	if retain {
		return uint64(qos) | 4
	}
	return uint64(qos)
}

var errDamaged = errors.New("the record is damaged")

// reader takes values off a record. After a failure it returns zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.err = nil, errDamaged
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// length reads a count of things that each take at least a byte.
func (r *reader) length() int {
	n := r.number()
	if n > uint64(len(r.rest)) {
		r.rest, r.err = nil, errDamaged
		return 0
	}
	return int(n)
}

func (r *reader) bytes() []byte {
	n := r.length()
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) manner() (qos uint8, retain bool) {
	n := r.number()
	return uint8(n & 3), n&4 != 0
}

func readSet[T uint16 | uint64](r *reader) map[T]bool {
	set := map[T]bool{}
	for range r.length() {
		set[T(r.number())] = true
	}
	return set
}

func appendClock(dst []byte, now instant, lastSeq uint64) []byte {
	return appendNumbers(dst, uint64(now), lastSeq)
}

func (r *reader) clock() (lastWrite instant, lastSeq uint64) { return instant(r.number()), r.number() }

func appendMessage(dst []byte, m *message) []byte {
	dst = appendNumbers(dst, uint64(m.made), uint64(m.qos))
	return appendText(appendText(dst, m.topic.Name), m.payload())
}

// storedMessage is a message as it was read back.
type storedMessage struct {
	made    instant
	qos     uint8
	topic   string
	payload []byte
}

func (m *storedMessage) cost() int { return messageCost(m.topic, m.payload) }

func (r *reader) message() storedMessage {
	return storedMessage{instant(r.number()), uint8(r.number()), string(r.bytes()), slices.Clone(r.bytes())}
}

type logEntry struct {
	stored
	storedMessage
}

func encodeLogEntry(m *message, owed []debt) []byte {
	dst := make([]byte, 0, 16+len(m.topic.Name)+len(m.payload())+11*len(owed))
	dst = appendNumbers(dst, uint64(len(owed)))
	for _, d := range owed {
		dst = appendNumbers(dst, d.backlog, manner(d.qos, d.retained))
	}
	return appendMessage(dst, m)
}

func decodeLogEntry(e store.Entry) (logEntry, error) {
	r := reader{rest: e.Data}
	owed := make([]debt, r.length())
	for i := range owed {
		owed[i].backlog = r.number()
		owed[i].qos, owed[i].retained = r.manner()
	}
	m := r.message()
	return logEntry{stored{seq: e.Seq, owed: owed}, m}, r.err
}

func appendSession(dst []byte, s *session) []byte {
	b := s.backlog
	dst = appendText(appendText(dst, s.name), s.user)
	dst = appendNumbers(dst, b.id, b.position, s.acked, s.lost, s.stream, s.accepted)
	if dst = appendSet(appendSet(dst, s.once), b.received); b.handled > s.acked {
		dst = appendNumbers(dst, b.handled)
	}
	return dst
}

func (r *reader) session() *session {
	b := &backlog{}
	s := &session{name: string(r.bytes()), user: string(r.bytes()), backlog: b}
	b.id, b.position, s.acked = r.number(), r.number(), r.number()
	s.lost, s.stream, s.accepted = r.number(), r.number(), r.number()
	s.once, b.received = readSet[uint16](r), readSet[uint64](r)
	if len(r.rest) > 0 {
		b.handled = r.number()
	}
	return s
}

func appendWill(dst []byte, w *Will, user string, keepAlive time.Duration) []byte {
	dst = appendText(appendText(appendText(dst, user), w.Topic), w.Payload)
	return appendNumbers(dst, manner(w.QoS, w.Retain), uint64(keepAlive.Milliseconds()))
}

func (r *reader) will() (w *Will, user string, keepAlive time.Duration) {
	user = string(r.bytes())
	w = &Will{Topic: string(r.bytes()), Payload: slices.Clone(r.bytes())}
	w.QoS, w.Retain = r.manner()
	return w, user, time.Duration(r.number()) * time.Millisecond
}
