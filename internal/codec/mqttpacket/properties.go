package mqttpacket

import (
	"bytes"
	"encoding/binary"
	"math"
	"time"
	"unicode"
	"unicode/utf8"
)

// propertyID names a property [MQTT5 section 2.2.2.2].
type propertyID uint8

const (
	payloadFormat        propertyID = 0x01
	messageExpiry        propertyID = 0x02
	contentType          propertyID = 0x03
	responseTopic        propertyID = 0x08
	correlationData      propertyID = 0x09
	subscriptionID       propertyID = 0x0b
	sessionExpiry        propertyID = 0x11
	assignedClientID     propertyID = 0x12
	serverKeepAlive      propertyID = 0x13
	authMethod           propertyID = 0x15
	authData             propertyID = 0x16
	requestProblemInfo   propertyID = 0x17
	willDelay            propertyID = 0x18
	requestResponseInfo  propertyID = 0x19
	responseInfo         propertyID = 0x1a
	serverReference      propertyID = 0x1c
	reasonString         propertyID = 0x1f
	receiveMaximum       propertyID = 0x21
	topicAliasMaximum    propertyID = 0x22
	topicAlias           propertyID = 0x23
	maximumQoS           propertyID = 0x24
	retainAvailable      propertyID = 0x25
	userProperty         propertyID = 0x26
	maximumPacketSize    propertyID = 0x27
	wildcardsAvailable   propertyID = 0x28
	identifiersAvailable propertyID = 0x29
	sharingAvailable     propertyID = 0x2a
)

// propertySet has a bit for each propertyID.
type propertySet uint64

// forwarded are the properties that reach a subscriber as they were published.
const forwarded propertySet = 1<<payloadFormat | 1<<contentType | 1<<responseTopic | 1<<correlationData | 1<<userProperty

func (s propertySet) has(id propertyID) bool { return s>>id&1 != 0 }

// dataType is how a property's value is encoded [MQTT5 section 1.5].
type dataType uint8

const (
	oneByte dataType = iota
	twoBytes
	fourBytes
	variableBytes
	binaryData
	utf8String
	stringPair
)

// propertyRules gives each property the section that defines it, and a number its range.
var propertyRules = [...]struct {
	name, section string
	dataType      dataType
	least, most   uint32
}{
	payloadFormat:        {"payload format", "3.3.2.3.2", oneByte, 0, 1},
	messageExpiry:        {"message expiry", "3.3.2.3.3", fourBytes, 0, math.MaxUint32},
	contentType:          {"content type", "3.3.2.3.9", utf8String, 0, 0},
	responseTopic:        {"response topic", "3.3.2.3.5", utf8String, 0, 0},
	correlationData:      {"correlation data", "3.3.2.3.6", binaryData, 0, 0},
	subscriptionID:       {"subscription identifier", "3.8.2.1.2", variableBytes, 1, MaxLength},
	sessionExpiry:        {"session expiry", "3.1.2.11.2", fourBytes, 0, math.MaxUint32},
	serverKeepAlive:      {"server keep-alive", "3.2.2.3.14", twoBytes, 0, math.MaxUint16},
	authMethod:           {"authentication method", "3.1.2.11.9", utf8String, 0, 0},
	authData:             {"authentication data", "3.1.2.11.10", binaryData, 0, 0},
	requestProblemInfo:   {"request for problem information", "3.1.2.11.7", oneByte, 0, 1},
	willDelay:            {"will delay", "3.1.3.2.2", fourBytes, 0, math.MaxUint32},
	requestResponseInfo:  {"request for response information", "3.1.2.11.6", oneByte, 0, 1},
	serverReference:      {"server reference", "3.14.2.2.5", utf8String, 0, 0},
	reasonString:         {"reason string", "3.4.2.2.2", utf8String, 0, 0},
	receiveMaximum:       {"receive maximum", "3.1.2.11.3", twoBytes, 1, math.MaxUint16},
	topicAliasMaximum:    {"topic alias maximum", "3.1.2.11.5", twoBytes, 0, math.MaxUint16},
	topicAlias:           {"topic alias", "3.3.2.3.4", twoBytes, 0, math.MaxUint16},
	userProperty:         {"user property", "3.3.2.3.7", stringPair, 0, 0},
	maximumPacketSize:    {"maximum packet size", "3.1.2.11.4", fourBytes, 1, math.MaxUint32},
	assignedClientID:     {"assigned client id", "3.2.2.3.7", utf8String, 0, 0},
	responseInfo:         {"response information", "3.2.2.3.15", utf8String, 0, 0},
	maximumQoS:           {"maximum QoS", "3.2.2.3.4", oneByte, 0, 1},
	retainAvailable:      {"offer of retained messages", "3.2.2.3.5", oneByte, 0, 1},
	wildcardsAvailable:   {"offer of wildcards", "3.2.2.3.11", oneByte, 0, 1},
	identifiersAvailable: {"offer of subscription identifiers", "3.2.2.3.12", oneByte, 0, 1},
	sharingAvailable:     {"offer of shared subscriptions", "3.2.2.3.13", oneByte, 0, 1},
}

// property is one that was read. Its slices are parts of the packet.
type property struct {
	id         propertyID
	number     uint32
	data, pair []byte // a user property's name and value
}

// properties reads a packet's list of them, which MQTT 3 does not have, and returns
// the set of those that it showed to visit.
func (f *fields) properties(allowed propertySet, visit func(property)) (seen propertySet) {
	if f.version != V5 {
		return 0
	}
	list := f.propertyList()
	for len(list.rest) > 0 {
		if p := list.property(allowed, &seen); list.err == nil {
			visit(p)
		}
	}
	f.adopt(&list)
	return seen
}

// messageProperties reads a list that may hold forwarded properties, which it returns,
// and the numbers in others, which it shows to visit. So that the former are one slice with
// no copy, it moves the others to the front of the list. The packet's meaning stays the same.
func (f *fields) messageProperties(others propertySet, visit func(property)) []byte {
	list := f.propertyList()
	all, start := list.rest, 0
	for seen := propertySet(0); len(list.rest) > 0; {
		from := len(all) - len(list.rest)
		p := list.property(forwarded|others, &seen)
		if list.err != nil || forwarded.has(p.id) {
			continue
		}
		visit(p)
		var number [5]byte
		size := copy(number[:], all[from:len(all)-len(list.rest)])
		copy(all[start+size:], all[start:from])
		start += copy(all[start:], number[:size])
	}
	if f.adopt(&list); start == len(all) {
		return nil
	}
	return all[start:]
}

func (f *fields) propertyList() fields {
	list := f.take(int(f.varint("list of properties")), "list of properties")
	return fields{version: V5, of: f.of, rest: list}
}

// adopt makes the fault of a list that of its packet.
func (f *fields) adopt(list *fields) {
	if list.err != nil {
		f.err, f.rest = list.err, nil
	}
}

// property reads the next one, which must be allowed, and adds it to those seen.
func (f *fields) property(allowed propertySet, seen *propertySet) (p property) {
	if p.id = propertyID(f.uint8("property")); !allowed.has(p.id) {
		f.fail(MalformedPacket, "MQTT5 section 2.2.2.2", "a %v may not have the property %#02x", f.of, uint8(p.id))
		return property{}
	}
	rule := &propertyRules[p.id]
	switch rule.dataType {
	case oneByte:
		p.number = uint32(f.uint8(rule.name))
	case twoBytes:
		p.number = uint32(f.uint16(rule.name))
	case fourBytes:
		p.number = f.uint32(rule.name)
	case variableBytes:
		p.number = f.varint(rule.name)
	case binaryData:
		p.data = f.binary(rule.name)
	case utf8String:
		p.data = f.utf8(rule.name)
	case stringPair:
		p.data, p.pair = f.utf8(rule.name), f.utf8(rule.name)
	}
	if ofMessage := allowed&forwarded == forwarded; ofMessage && rule.dataType != binaryData {
		f.checkForwarded(p.data, rule.name)
		f.checkForwarded(p.pair, rule.name)
	}
	switch {
	// A server's PUBLISH names each subscription that matches, and a client's may name none.
	case seen.has(p.id) && p.id != userProperty && (p.id != subscriptionID || f.of != Publish):
		f.fail(ProtocolError, "MQTT5 section "+rule.section, "a %v has its %s twice", f.of, rule.name)
	case p.number < rule.least || p.number > rule.most:
		f.fail(ProtocolError, "MQTT5 section "+rule.section, "the %s of a %v is %d", rule.name, f.of, p.number)
	case p.id == responseTopic && (len(p.data) == 0 || bytes.ContainsAny(p.data, "+#")):
		f.fail(ProtocolError, "MQTT5-3.3.2-14", "the response topic of a %v is empty or holds a wildcard", f.of)
	}
	*seen |= 1 << p.id
	return p
}

// checkForwarded refuses the characters that a receiver may call malformed, as libmosquitto
// does. Passed on, they would let one publisher disconnect every such subscriber.
func (f *fields) checkForwarded(text []byte, name string) {
	if i := bytes.IndexFunc(text, disallowed); i >= 0 {
		r, _ := utf8.DecodeRune(text[i:])
		f.fail(MalformedPacket, "MQTT5 section 1.5.4", "the %s of a %v holds %U: subscribers may hang up on a control character or a non-character", name, f.of, r)
	}
}

func disallowed(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.Is(unicode.Noncharacter_Code_Point, r)
}

// appendProperties appends a packet's list of them, with its length.
func (v Version) appendProperties(dst, list []byte) []byte {
	if v != V5 {
		return dst
	}
	return append(binary.AppendUvarint(dst, uint64(len(list))), list...)
}

// appendNumber appends a property that is a number, unless that is 0.
func appendNumber(dst []byte, id propertyID, number uint32) []byte {
	if number == 0 {
		return dst
	}
	dst = append(dst, byte(id))
	switch propertyRules[id].dataType {
	case oneByte:
		return append(dst, byte(number))
	case twoBytes:
		return binary.BigEndian.AppendUint16(dst, uint16(number))
	case fourBytes:
		return binary.BigEndian.AppendUint32(dst, number)
	}
	return binary.AppendUvarint(dst, uint64(number))
}

// appendString appends a property that is a string, unless that is empty.
func appendString(dst []byte, id propertyID, text string) []byte {
	if text == "" {
		return dst
	}
	return appendText(append(dst, byte(id)), text)
}

func (p property) duration() time.Duration { return time.Duration(p.number) * time.Second }

// lifetime is a message's expiry. Here 0 stands for none, so a message that expires
// at once gets the shortest there is, in which it reaches those who are connected.
func (p property) lifetime() time.Duration { return max(p.duration(), time.Second) }

// seconds rounds up, so that only 0 becomes 0.
func seconds(d time.Duration) uint32 {
	return uint32(min((d+time.Second-1)/time.Second, math.MaxUint32))
}
