package mqtt

import (
	"encoding/binary"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// The tests spell packets out themselves, so that they also check the codec.
const (
	accepted   = "\x20\x02\x00\x00"
	resumed    = "\x20\x02\x01\x00"
	ping, pong = "\xc0\x00", "\xd0\x00"
	disconnect = "\xe0\x00"

	clean, withWill, willRetained, withPassword, withUser = 0x02, 0x04, 0x20, 0x40, 0x80
	retain, qos1, qos2, dup                               = 1, 2, 4, 8
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func frame(first byte, body string) string {
	return string(binary.AppendUvarint([]byte{first}, uint64(len(body)))) + body
}

func number(n int) string   { return string([]byte{byte(n >> 8), byte(n)}) }
func field(s string) string { return number(len(s)) + s }

func connect(flags byte, keepAlive int, fields ...string) string {
	body := field("MQTT") + string([]byte{4, flags}) + number(keepAlive)
	for _, text := range fields {
		body += field(text)
	}
	return frame(0x10, body)
}

func publish(flags byte, id int, topic, payload string) string {
	if flags&(qos1|qos2) == 0 {
		return frame(0x30|flags, field(topic)+payload)
	}
	return frame(0x30|flags, field(topic)+number(id)+payload)
}

func subscribe(filter string, qos byte) string {
	return frame(0x82, number(9)+field(filter)+string([]byte{qos}))
}

func suback(granted ...byte) string { return frame(0x90, number(9)+string(granted)) }
func puback(id int) string          { return frame(0x40, number(id)) }
func pubrec(id int) string          { return frame(0x50, number(id)) }
func pubrel(id int) string          { return frame(0x62, number(id)) }
func pubcomp(id int) string         { return frame(0x70, number(id)) }

type server struct{ *streamtest.Server }

func start(t testing.TB, core route.Config) server {
	return server{streamtest.Start(t, stream.Config{Front: Front(Options{})}, core)}
}

// client connects with a clean session.
func (s server) client() *streamtest.Client {
	return s.Dial().Send(connect(clean, 0, "")).Expect(accepted)
}

func (s server) subscriber(filter string, qos byte) *streamtest.Client {
	return s.client().Send(subscribe(filter, qos)).Expect(suback(qos))
}

// keeper connects with a persistent session.
func (s server) keeper(name string) *streamtest.Client { return s.Dial().Send(connect(0, 0, name)) }

func startOn(t testing.TB, disk *streamtest.SlowDisk) server {
	return server{streamtest.StartOn(t, disk, stream.Config{Front: Front(Options{})}, route.Config{})}
}

// The packets of MQTT 5, and their properties.

const (
	limits5   = "\x21\x04\x00\x22\x00\x10\x27\x00\x80\x04\x15" // 1,024 in flight, 16 aliases, 8 MiB and a topic
	withWill5 = "\xe0\x01\x04"

	noLocal, keepRetain, retainedIfNew, retainedNever = 0x04, 0x08, 0x10, 0x20
)

func list(properties string) string {
	return string(binary.AppendUvarint(nil, uint64(len(properties)))) + properties
}

func long(n int) string                { return number(n>>16) + number(n) }
func messageExpiry(seconds int) string { return "\x02" + long(seconds) }
func sessionExpiry(seconds int) string { return "\x11" + long(seconds) }
func willDelay(seconds int) string     { return "\x18" + long(seconds) }
func receiveAtMost(count int) string   { return "\x21" + number(count) }
func aliasesUpTo(count int) string     { return "\x22" + number(count) }
func alias(n int) string               { return "\x23" + number(n) }
func user(name, value string) string   { return "\x26" + field(name) + field(value) }
func packetsUpTo(size int) string      { return "\x27" + long(size) }

// connect5 takes what follows the client id as it is.
func connect5(flags byte, properties, id, rest string) string {
	return frame(0x10, field("MQTT")+string([]byte{5, flags})+number(0)+list(properties)+field(id)+rest)
}

func will5(properties, payload string) string {
	return list(properties) + field("will") + field(payload)
}

func accepted5(present byte) string { return frame(0x20, string([]byte{present, 0})+list(limits5)) }

func publish5(flags byte, id int, topic, properties, payload string) string {
	return publish(flags, id, topic, list(properties)+payload)
}

func subscribe5(filter string, options byte, properties string) string {
	return frame(0x82, number(9)+list(properties)+field(filter)+string([]byte{options}))
}

func suback5(code byte) string { return suback(0, code) }

func (s server) client5(name, properties string) *streamtest.Client {
	return s.Dial().Send(connect5(clean, properties, name, "")).Expect(accepted5(0))
}

// nextPacket returns the first byte and the body of the next packet.
func nextPacket(c *streamtest.Client) (first byte, body string) {
	first, length := c.Take(1)[0], 0
	for shift, more := 0, true; more; shift += 7 {
		b := c.Take(1)[0]
		length, more = length|int(b&0x7f)<<shift, b >= 0x80
	}
	return first, c.Take(length)
}

// expectReason reads a packet whose body starts with head, and whose reason string holds text.
func expectReason(t *testing.T, c *streamtest.Client, first byte, head, text string) {
	t.Helper()
	got, body := nextPacket(c)
	properties, found := strings.CutPrefix(body, head)
	size, n := binary.Uvarint([]byte(properties))
	if got != first || !found || size < 3 || !strings.HasPrefix(properties[n:], "\x1f"+number(int(size)-3)) || !strings.Contains(properties, text) {
		t.Fatalf("got %#x %q, want %#x %q and the reason %q", got, body, first, head, text)
	}
}

func expectDisconnect(t *testing.T, c *streamtest.Client, code byte, text string) {
	t.Helper()
	expectReason(t, c, 0xe0, string([]byte{code}), text)
	c.ExpectEnd()
}
