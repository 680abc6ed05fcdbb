package security

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/codec/mhp"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// oneShot is a whole MQTT connection that publishes one message, and has a will.
func oneShot(t *testing.T, user, payload string) []byte {
	connect := packets.NewControlPacket(packets.Connect).(*packets.ConnectPacket)
	connect.ProtocolName, connect.ProtocolVersion, connect.ClientIdentifier, connect.CleanSession = "MQTT", 4, "meter", true
	connect.WillFlag, connect.WillTopic, connect.WillMessage = true, open, []byte("will")
	connect.UsernameFlag, connect.Username, connect.PasswordFlag, connect.Password = user != "", user, user != "", []byte(password)
	publish := packets.NewControlPacket(packets.Publish).(*packets.PublishPacket)
	publish.TopicName, publish.Payload = open, []byte(payload)
	var all bytes.Buffer
	for _, p := range []packets.ControlPacket{connect, publish, packets.NewControlPacket(packets.Disconnect)} {
		must(t, p.Write(&all))
	}
	return all.Bytes()
}

func TestConnectionsThatDoNotWaitTakeEffectInOrder(t *testing.T) {
	dial := func(s *site, address string) net.Conn { return s.socket("tcp", address).Conn }
	mqtt := func(listener, user string) func(*site, string) (net.Conn, []byte) {
		return func(s *site, n string) (net.Conn, []byte) { return s.mqttStream(listener), oneShot(s.t, user, n) }
	}
	inMemory := func(*testing.T) func(*broker.Config) { return func(*broker.Config) {} }
	noUsers := func(*testing.T) func(*broker.Config) { return func(c *broker.Config) { c.Users = "" } }
	for name, tt := range map[string]struct {
		count  int
		keeper keeper
		open   func(s *site, payload string) (net.Conn, []byte)
	}{
		"mqtt":         {500, noUsers, mqtt("mqtt", "")},
		"mqtt, a user": {500, inMemory, mqtt("mqtt", "guest")},
		"mqtt on disk": {500, onDisk, mqtt("mqtt", "guest")},
		"mqtt in NATS": {80, inNATS, mqtt("mqtt", "")},
		"mqtts":        {100, inMemory, mqtt("mqtts", "guest")},
		"mqtt-ws":      {300, inMemory, mqtt("mqtt-ws", "guest")},
		"mqtt-wss":     {100, inMemory, mqtt("mqtt-wss", "guest")},
		"tags": {500, inMemory, func(s *site, n string) (net.Conn, []byte) {
			return dial(s, s.Addrs().Tags), fmt.Appendf(nil, "#open %s\n", n)
		}},
		"mhp": {500, inMemory, func(s *site, n string) (net.Conn, []byte) {
			frame, err := mhp.AppendPublish(nil, open, []byte(n))
			must(s.t, err)
			return dial(s, s.Addrs().MHP), frame
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, guests(allowAll), tt.keeper(t))
			must(t, s.admin.Subscribe(testbroker.Context(t), open))
			for i := range tt.count {
				if i%50 == 0 {
					tt.open(s, "") // stays silent
				}
				conn, frames := tt.open(s, strconv.Itoa(i))
				cut := len(frames) - i%3*2 // the end comes in a write of its own
				_, err := (&net.Buffers{frames[:cut], frames[cut:]}).WriteTo(struct{ io.Writer }{conn})
				must(t, err)
				conn.Close()
			}
			for i, m := range testbroker.Take(t, s.admin, tt.count) {
				if got := strings.TrimPrefix(string(m.Payload), "#open "); got != strconv.Itoa(i) {
					t.Fatalf("message %d is %q", i, got)
				}
			}
		})
	}
}

func TestEveryWrongPasswordIsRefusedInTheEnd(t *testing.T) {
	for _, f := range fronts {
		if !f.logins {
			continue
		}
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			s := start(t, guests(allowAll))
			defer func(began time.Time) {
				if took := time.Since(began); took < time.Second {
					t.Errorf("twelve guesses took only %v", took)
				}
			}(time.Now())
			for range 12 {
				if !strings.HasPrefix(f.name, "mqtt") {
					if f.dial(s, greeting{user: "guest", password: "wrong"}) != nil {
						t.Fatal("a wrong password was let in")
					}
					continue
				}
				conn := s.mqttStream(f.name)
				_, err := conn.Write(oneShot(t, "nobody", ""))
				must(t, err)
				if answer, err := io.ReadAll(conn); string(answer) != "\x20\x02\x00\x05" {
					t.Fatalf("got %q and %v, want CONNACK 5", answer, err)
				}
			}
		})
	}
}
