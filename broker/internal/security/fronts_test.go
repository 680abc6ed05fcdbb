package security

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/codec/mhp"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// greeting is what a visitor asks for, as far as its protocol can say it.
type greeting struct {
	name, user, password string
	persistent           bool
	will                 string // a topic
}

// visitor is a client of any front. A call returns once the broker has dealt with
// it, whatever the verdict: the tests go by the messages that get through.
type visitor interface {
	publish(topic string)
	subscribe(filter string)
	// next returns a message's payload, or "" if the broker has hung up.
	next() string
	// leave says goodbye.
	leave()
}

type front struct {
	name string
	// dial returns nil if the broker refuses.
	dial     func(*site, greeting) visitor
	logins   bool
	sessions bool // with names, wills, wildcards and persistence
}

var fronts = []front{
	{"native", func(s *site, g greeting) visitor { return dialNative(s, s.Addr, g) }, true, true},
	{"dtls", func(s *site, g greeting) visitor { return dialNative(s, "pipits://"+s.Addrs().DTLS, g) }, true, true},
	mqttOn("mqtt"), mqttOn("mqtts"), mqttOn("mqtt-ws"), mqttOn("mqtt-wss"),
	{"mqtt-sn", dialMQTTSN, false, true},
	{"mhp", dialMHP, false, false},
	{"tags", dialTags, false, false},
}

func mqttOn(listener string) front {
	return front{listener, func(s *site, g greeting) visitor { return dialMQTT(socket{s.mqttStream(listener), s}, g) }, true, true}
}

// mqttStream connects to one of MQTT's listeners, and shows the certificates if it is asked for them.
func (s *site) mqttStream(listener string, own ...tls.Certificate) net.Conn {
	a := s.Addrs()
	conn := s.socket("tcp", map[string]string{"mqtt": a.MQTT, "mqtts": a.MQTTS, "mqtt-ws": a.MQTTWS, "mqtt-wss": a.MQTTWSS}[listener]).Conn
	if listener == "mqtts" || listener == "mqtt-wss" {
		config := &tls.Config{RootCAs: s.certs.Roots, ServerName: "localhost"}
		if len(own) > 0 {
			config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own[0], nil }
		}
		conn = tls.Client(conn, config)
	}
	if strings.HasPrefix(listener, "mqtt-ws") {
		conn = streamtest.WebSocket(s.t, conn)
	}
	return conn
}

type nativeVisitor struct {
	*client.Client
	site *site
}

func dialNative(s *site, address string, g greeting) visitor {
	config := client.Config{Broker: address, RootCAs: s.certs.Roots, Name: g.name, User: g.user, Password: g.password, Persistent: g.persistent}
	if g.will != "" {
		config.Will = &client.Will{Topic: g.will, Payload: []byte(word(g.will))}
	}
	c, err := client.Dial(testbroker.Context(s.t), config)
	if err != nil {
		mustBe(s.t, err, client.ErrDenied)
		return nil
	}
	s.t.Cleanup(c.Abort)
	return nativeVisitor{c, s}
}

func (v nativeVisitor) judged(err error) {
	if err != nil {
		mustBe(v.site.t, err, client.ErrDenied)
	}
}

func (v nativeVisitor) publish(topic string) {
	v.judged(v.Publish(testbroker.Context(v.site.t), topic, []byte(word(topic))))
}

func (v nativeVisitor) subscribe(filter string) {
	v.judged(v.Subscribe(testbroker.Context(v.site.t), filter))
}

func (v nativeVisitor) next() string {
	return string(testbroker.Take(v.site.t, v.Client, 1)[0].Payload)
}
func (v nativeVisitor) leave() { must(v.site.t, v.Close()) }

// socket fails the test on silence, so that silence never passes for a refusal.
type socket struct {
	net.Conn
	site *site
}

func (s *site) socket(network, address string) socket {
	conn, err := net.Dial(network, address)
	must(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	must(s.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return socket{conn, s}
}

func (s socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.site.t.Fatal("the broker is silent")
	}
	return n, err
}

// talker is a visitor made of a protocol's few frames.
type talker struct {
	socket
	// read returns the next frame: a message's payload, or else an answer.
	read       func() (payload string, answer []byte, err error)
	publishing func(topic string) []byte
	asking     func(filter string) []byte
	goodbye    []byte
	inbox      []string
}

// ask returns the answer to a request, or nil if the broker hangs up.
func (t *talker) ask(request []byte) []byte {
	_, _ = t.Write(request) // a hang-up shows in the read
	for {
		payload, answer, err := t.read()
		if err != nil || answer != nil {
			return answer
		}
		t.inbox = append(t.inbox, payload)
	}
}

func (t *talker) publish(topic string)    { t.ask(t.publishing(topic)) }
func (t *talker) subscribe(filter string) { t.ask(t.asking(filter)) }
func (t *talker) leave()                  { t.ask(t.goodbye) }

func (t *talker) next() string {
	if len(t.inbox) > 0 {
		return t.inbox[0]
	}
	payload, _, _ := t.read()
	return payload
}

func dialMQTT(conn socket, g greeting) visitor {
	encode := func(p packets.ControlPacket) []byte {
		var frame strings.Builder
		must(conn.site.t, p.Write(&frame))
		return []byte(frame.String())
	}
	t := &talker{
		socket: conn,
		read: func() (string, []byte, error) {
			p, err := packets.ReadPacket(conn)
			if message, ok := p.(*packets.PublishPacket); ok && err == nil {
				return string(message.Payload), nil, nil
			} else if err != nil {
				return "", nil, err
			}
			return "", encode(p), nil
		},
		publishing: func(topic string) []byte {
			return encode(&packets.PublishPacket{
				FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: 1},
				MessageID:   1, TopicName: topic, Payload: []byte(word(topic)),
			})
		},
		asking: func(filter string) []byte {
			return encode(&packets.SubscribePacket{
				FixedHeader: packets.FixedHeader{MessageType: packets.Subscribe, Qos: 1},
				MessageID:   2, Topics: []string{filter}, Qoss: []byte{1},
			})
		},
		goodbye: encode(packets.NewControlPacket(packets.Disconnect)),
	}
	answer := t.ask(encode(&packets.ConnectPacket{
		FixedHeader:  packets.FixedHeader{MessageType: packets.Connect},
		ProtocolName: "MQTT", ProtocolVersion: 4, ClientIdentifier: g.name, CleanSession: !g.persistent,
		UsernameFlag: g.user != "", Username: g.user, PasswordFlag: g.user != "", Password: []byte(g.password),
		WillFlag: g.will != "", WillTopic: g.will, WillMessage: []byte(word(g.will)),
	}))
	if code := answer[len(answer)-1]; code != packets.Accepted {
		return nil
	}
	return t
}

func dialMQTTSN(s *site, g greeting) visitor {
	const (
		connect, connAck, willTopicRequest, willTopic, willMessage = 0x04, 0x05, 0x06, 0x07, 0x09
		register, regAck, publish, subscribe, disconnect           = 0x0a, 0x0b, 0x0c, 0x12, 0x18
		qos1, withWill, clean                                      = 0x20, 0x08, 0x04
	)
	packet := func(text string, header ...byte) []byte {
		return append(append([]byte{byte(1 + len(header) + len(text))}, header...), text...)
	}
	t := &talker{socket: s.socket("udp", s.Addrs().MQTTSN), goodbye: packet("", disconnect)}
	s.t.Cleanup(func() { _, _ = t.Write(t.goodbye) }) // or the broker's stop would wait for it
	var id byte
	t.read = func() (string, []byte, error) {
		for {
			p := make([]byte, 255)
			n, err := t.Read(p)
			must(s.t, err)
			switch p = p[:n]; p[1] {
			case publish:
				return string(p[7:]), nil, nil
			case register:
				_, _ = t.Write(packet("", regAck, p[2], p[3], p[4], p[5], 0))
			default:
				return "", p, nil
			}
		}
	}
	t.asking = func(filter string) []byte { id++; return packet(filter, subscribe, qos1, 0, id) }
	t.publishing = func(topic string) []byte {
		id += 2
		answer := append(t.ask(packet(topic, register, 0, 0, 0, id-1)), 0, 0)
		return packet(word(topic), publish, qos1, answer[2], answer[3], 0, id)
	}
	flags := map[bool]byte{false: clean}[g.persistent] | map[bool]byte{true: withWill}[g.will != ""]
	answer := t.ask(packet(g.name, connect, flags, 1, 0, 60))
	if answer[1] == willTopicRequest {
		if answer = t.ask(packet(g.will, willTopic, 0)); answer[1] != connAck {
			answer = t.ask(packet(word(g.will), willMessage))
		}
	}
	if answer[1] != connAck || answer[2] != 0 {
		return nil
	}
	return t
}

func dialMHP(s *site, g greeting) visitor {
	conn := s.socket("tcp", s.Addrs().MHP)
	frames := mhp.NewReader(conn)
	fitting := func(frame []byte, err error) []byte { must(s.t, err); return frame }
	return &talker{
		socket: conn,
		read: func() (string, []byte, error) {
			frame, err := frames.Read()
			if frame.Type == mhp.Ack {
				return "", []byte("ACK"), err
			}
			return frame.Message, nil, err
		},
		publishing: func(topic string) []byte { return fitting(mhp.AppendPublish(nil, topic, []byte(word(topic)))) },
		asking:     func(filter string) []byte { return fitting(mhp.AppendSubscribe(nil, g.name, filter)) },
	}
}

func dialTags(s *site, _ greeting) visitor {
	conn := s.socket("tcp", s.Addrs().Tags)
	lines := bufio.NewReader(conn)
	return &talker{
		socket: conn,
		read: func() (string, []byte, error) {
			line, err := lines.ReadString('\n')
			if strings.ContainsAny(line, "+-") {
				return "", []byte(line), err
			}
			payload, _, _ := strings.Cut(strings.TrimSpace(line), " ")
			return payload, nil, err
		},
		// A message has no answer, so a request follows it.
		publishing: func(topic string) []byte { return fmt.Appendf(nil, "%[1]s #%[1]s\n-nothing\n", word(topic)) },
		asking:     func(filter string) []byte { return fmt.Appendf(nil, "+%s\n", word(filter)) },
	}
}
