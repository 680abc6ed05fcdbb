package mqttsn

import (
	"encoding/binary"
	"errors"
)

// kind is a message's type.
type kind uint8

const (
	advertise     kind = 0x00
	searchGW      kind = 0x01
	gwInfo        kind = 0x02
	connect       kind = 0x04
	connAck       kind = 0x05
	willTopicReq  kind = 0x06
	willTopic     kind = 0x07
	willMsgReq    kind = 0x08
	willMsg       kind = 0x09
	register      kind = 0x0a
	regAck        kind = 0x0b
	publish       kind = 0x0c
	pubAck        kind = 0x0d
	pubComp       kind = 0x0e
	pubRec        kind = 0x0f
	pubRel        kind = 0x10
	subscribe     kind = 0x12
	subAck        kind = 0x13
	unsubscribe   kind = 0x14
	unsubAck      kind = 0x15
	pingReq       kind = 0x16
	pingResp      kind = 0x17
	disconnect    kind = 0x18
	willTopicUpd  kind = 0x1a
	willTopicResp kind = 0x1b
	willMsgUpd    kind = 0x1c
	willMsgResp   kind = 0x1d
	encapsulation kind = 0xfe
)

type flags uint8

const (
	flagDup    flags = 0x80
	flagRetain flags = 0x10
	flagWill   flags = 0x08
	flagClean  flags = 0x04

	// The low two bits say how a topic is given.
	normalTopic     flags = 0
	predefinedTopic flags = 1
	shortTopic      flags = 2

	qosMinusOne = 3
)

func qosFlags(qos uint8) flags      { return flags(qos) << 5 }
func (f flags) qos() uint8          { return uint8(f) >> 5 & 3 }
func (f flags) topicType() flags    { return f & 3 }
func (f flags) has(flag flags) bool { return f&flag != 0 }

// The return codes.
const (
	accepted uint8 = iota
	congestion
	invalidTopicID
	notSupported
)

// message has the fields of every kind. layouts says which ones a kind uses.
type message struct {
	kind    kind
	flags   flags
	code    uint8 // a return code, protocol id, gateway id or radius
	topicID uint16
	id      uint16
	seconds uint16
	data    []byte // a name or a payload; it points into the datagram
}

type field uint8

const (
	flagsField field = iota
	codeField
	topicField
	idField
	secondsField
)

// layout lists the fields before a message's data.
type layout struct {
	fields    []field
	mayBeBare bool // the whole body may be left out
	toClient  bool // only gateways send it
}

var layouts = map[kind]layout{
	advertise:     {fields: []field{codeField, secondsField}, toClient: true},
	searchGW:      {fields: []field{codeField}},
	gwInfo:        {fields: []field{codeField}, toClient: true},
	connect:       {fields: []field{flagsField, codeField, secondsField}},
	connAck:       {fields: []field{codeField}, toClient: true},
	willTopicReq:  {toClient: true},
	willTopic:     {fields: []field{flagsField}, mayBeBare: true},
	willMsgReq:    {toClient: true},
	willMsg:       {},
	register:      {fields: []field{topicField, idField}},
	regAck:        {fields: []field{topicField, idField, codeField}},
	publish:       {fields: []field{flagsField, topicField, idField}},
	pubAck:        {fields: []field{topicField, idField, codeField}},
	pubComp:       {fields: []field{idField}},
	pubRec:        {fields: []field{idField}},
	pubRel:        {fields: []field{idField}},
	subscribe:     {fields: []field{flagsField, idField}},
	subAck:        {fields: []field{flagsField, topicField, idField, codeField}, toClient: true},
	unsubscribe:   {fields: []field{flagsField, idField}},
	unsubAck:      {fields: []field{idField}, toClient: true},
	pingReq:       {},
	pingResp:      {},
	disconnect:    {fields: []field{secondsField}, mayBeBare: true},
	willTopicUpd:  {fields: []field{flagsField}, mayBeBare: true},
	willTopicResp: {fields: []field{codeField}, toClient: true},
	willMsgUpd:    {},
	willMsgResp:   {fields: []field{codeField}, toClient: true},
}

const (
	longForm       = 0x01
	longestShort   = 255
	publishHeader  = 7 // in the short form
	registerHeader = 6
)

var (
	errLength = errors.New("its length is not that of the datagram")
	errKind   = errors.New("its type is reserved")
	errBody   = errors.New("it is too short for its type")
)

// unwrap splits off a forwarder's header, if there is one, and returns the
// header that replies need.
func unwrap(datagram []byte) (envelope string, inner []byte) {
	if len(datagram) < 3 || kind(datagram[1]) != encapsulation || datagram[0] < 3 || int(datagram[0]) > len(datagram) {
		return "", datagram
	}
	size := datagram[0]
	// The control byte means something only on the way to the forwarder.
	return string(datagram[:2]) + "\x00" + string(datagram[3:size]), datagram[size:]
}

func parse(b []byte) (m message, err error) {
	switch {
	case len(b) >= 4 && b[0] == longForm && int(binary.BigEndian.Uint16(b[1:])) == len(b):
		m.kind, b = kind(b[3]), b[4:]
	case len(b) >= 2 && int(b[0]) == len(b):
		m.kind, b = kind(b[1]), b[2:]
	default:
		return message{}, errLength
	}
	layout, known := layouts[m.kind]
	if !known {
		return message{}, errKind
	}
	if len(b) == 0 && layout.mayBeBare {
		return m, nil
	}
	for _, f := range layout.fields {
		switch narrow, wide := m.field(f); {
		case narrow != nil && len(b) >= 1:
			*narrow, b = b[0], b[1:]
		case wide != nil && len(b) >= 2:
			*wide, b = binary.BigEndian.Uint16(b), b[2:]
		default:
			return message{}, errBody
		}
	}
	m.data = b
	return m, nil
}

// field returns where f is kept: in one byte, or in two.
func (m *message) field(f field) (narrow *uint8, wide *uint16) {
	switch f {
	case flagsField:
		return (*uint8)(&m.flags), nil
	case codeField:
		return &m.code, nil
	case topicField:
		return nil, &m.topicID
	case idField:
		return nil, &m.id
	default:
		return nil, &m.seconds
	}
}

// append encodes m in the short form whenever that fits, since some clients
// read no other.
func (m *message) append(dst []byte) []byte {
	fixed := append(make([]byte, 0, 8), byte(m.kind))
	layout := layouts[m.kind]
	if bare := layout.mayBeBare && m.flags == 0 && m.seconds == 0 && len(m.data) == 0; !bare {
		for _, f := range layout.fields {
			if narrow, wide := m.field(f); narrow != nil {
				fixed = append(fixed, *narrow)
			} else {
				fixed = binary.BigEndian.AppendUint16(fixed, *wide)
			}
		}
	}
	if size := packetSize(1 + len(fixed) + len(m.data)); size <= longestShort {
		dst = append(dst, byte(size))
	} else {
		dst = binary.BigEndian.AppendUint16(append(dst, longForm), uint16(size))
	}
	return append(append(dst, fixed...), m.data...)
}

// packetSize adds what the long form costs, if the size needs it.
func packetSize(short int) int {
	if short > longestShort {
		return short + 2
	}
	return short
}
