package mqttpacket

import (
	"bytes"
	"encoding/binary"
	"unicode/utf8"
)

// The clauses on packets that cannot be read, and on topics and filters.
const (
	badForm  = "MQTT-4.8.0-1, MQTT5-4.13.1-1"
	badTopic = "MQTT section 4.7, MQTT5 section 4.7"
)

// fields reads a packet's body. After the first fault, which it keeps, every
// field is empty.
type fields struct {
	version Version
	of      Type
	rest    []byte
	err     error
}

func (h Header) fields(body []byte) fields { return fields{version: h.version, of: h.Type, rest: body} }

func (f *fields) fail(code Code, clauses, format string, args ...any) {
	if f.err == nil {
		f.err, f.rest = f.version.Violation(code, clauses, format, args...), nil
	}
}

// end returns the first fault, which may be that something follows the last field.
func (f *fields) end(clauses string) error {
	if len(f.rest) > 0 {
		f.fail(MalformedPacket, clauses, "a %v has %d bytes after its last field", f.of, len(f.rest))
	}
	return f.err
}

func (f *fields) take(n int, name string) []byte {
	if len(f.rest) < n {
		f.fail(MalformedPacket, badForm, "a %v ends before its %s does", f.of, name)
		return nil
	}
	field := f.rest[:n]
	f.rest = f.rest[n:]
	return field
}

func (f *fields) uint8(name string) uint8 {
	if field := f.take(1, name); field != nil {
		return field[0]
	}
	return 0
}

func (f *fields) uint16(name string) uint16 {
	if field := f.take(2, name); field != nil {
		return binary.BigEndian.Uint16(field)
	}
	return 0
}

func (f *fields) uint32(name string) uint32 {
	if field := f.take(4, name); field != nil {
		return binary.BigEndian.Uint32(field)
	}
	return 0
}

func (f *fields) varint(name string) (n uint32) {
	for i := range maxLengthBytes {
		b := f.uint8(name)
		if n |= uint32(b&0x7f) << (7 * i); b < 0x80 && (b > 0 || i == 0) {
			return n
		} else if b == 0 {
			break
		}
	}
	f.fail(MalformedPacket, "MQTT5-1.5.5-1", "the %s of a %v takes more bytes than it may", name, f.of)
	return 0
}

func (f *fields) binary(name string) []byte { return f.take(int(f.uint16(name)), name) }

func (f *fields) text(name string) string { return string(f.utf8(name)) }

func (f *fields) utf8(name string) []byte {
	field := f.binary(name)
	if !utf8.Valid(field) {
		f.fail(MalformedPacket, "MQTT-1.5.3-1, MQTT5-1.5.4-1", "the %s of a %v is not UTF-8", name, f.of)
	} else if bytes.IndexByte(field, 0) >= 0 {
		f.fail(MalformedPacket, "MQTT-1.5.3-2, MQTT5-1.5.4-2", "the %s of a %v holds a NUL", name, f.of)
	}
	return field
}

func (f *fields) packetID() uint16 {
	id := f.uint16("packet id")
	if id == 0 {
		f.fail(ProtocolError, "MQTT-2.3.1-1, MQTT5-2.2.1-3", "a %v has the packet id 0", f.of)
	}
	return id
}
