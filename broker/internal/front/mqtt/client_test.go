package mqtt

import (
	"encoding/binary"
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
