//go:build compat

package compat

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

// An mqttClient sends only what it is told to, so it can stop half way through an exchange.
type mqttClient struct {
	t    *testing.T
	name string
	conn net.Conn
}

func connectPacket(name string) *packets.ConnectPacket {
	p := packets.NewControlPacket(packets.Connect).(*packets.ConnectPacket)
	p.ProtocolName, p.ProtocolVersion, p.ClientIdentifier = "MQTT", 4, name
	return p
}

func login(name, user string) *packets.ConnectPacket {
	p := connectPacket(name)
	p.UsernameFlag, p.Username, p.PasswordFlag, p.Password = true, user, true, []byte(password(user))
	return p
}

func (b broker) dial(t *testing.T, connect *packets.ConnectPacket) (*mqttClient, *packets.ConnackPacket) {
	t.Helper()
	conn, err := net.Dial("tcp", b.MQTT)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	c := &mqttClient{t, connect.ClientIdentifier, conn}
	c.send(connect)
	return c, receive[*packets.ConnackPacket](c)
}

// session opens a persistent session, which must be there already or not as resumed says.
func (b broker) session(t *testing.T, connect *packets.ConnectPacket, resumed bool) *mqttClient {
	t.Helper()
	c, ack := b.dial(t, connect)
	equal(t, c.name+"'s CONNACK", ack.ReturnCode, packets.Accepted)
	equal(t, c.name+"'s session is present", ack.SessionPresent, resumed)
	return c
}

func (c *mqttClient) send(p packets.ControlPacket) {
	c.t.Helper()
	must(c.t, p.Write(c.conn))
}

func receive[P packets.ControlPacket](c *mqttClient) (want P) {
	c.t.Helper()
	must(c.t, c.conn.SetReadDeadline(time.Now().Add(timeout)))
	p, err := packets.ReadPacket(c.conn)
	got, ok := p.(P)
	if err != nil || !ok {
		c.t.Fatalf("%s waits for a %T, and gets %v, %v", c.name, want, p, err)
	}
	return got
}

func (c *mqttClient) subscribe(filter string, qos byte) {
	c.t.Helper()
	p := packets.NewControlPacket(packets.Subscribe).(*packets.SubscribePacket)
	p.MessageID, p.Topics, p.Qoss = 1, []string{filter}, []byte{qos}
	c.send(p)
	equal(c.t, "the QoS granted for "+filter, receive[*packets.SubackPacket](c).ReturnCodes[0], qos)
}

type message struct {
	topic, payload string
	qos            byte
	retain         bool
}

// publish returns with the first answer: a PUBACK, or at QoS 2 a PUBREC.
func (c *mqttClient) publish(id uint16, m message) {
	c.t.Helper()
	p := packets.NewControlPacket(packets.Publish).(*packets.PublishPacket)
	p.MessageID, p.TopicName, p.Payload, p.Qos, p.Retain = id, m.topic, []byte(m.payload), m.qos, m.retain
	c.send(p)
	if m.qos == 2 {
		equal(c.t, "the PUBREC's id", receive[*packets.PubrecPacket](c).MessageID, id)
	} else {
		equal(c.t, "the PUBACK's id", receive[*packets.PubackPacket](c).MessageID, id)
	}
}

func (c *mqttClient) expect(want message) (id uint16) {
	c.t.Helper()
	p := receive[*packets.PublishPacket](c)
	equal(c.t, c.name+"'s next message", message{p.TopicName, string(p.Payload), p.Qos, p.Retain}, want)
	return p.MessageID
}

// expectAgain wants a message under the id that it had before.
func (c *mqttClient) expectAgain(want message, id uint16) {
	c.t.Helper()
	equal(c.t, fmt.Sprintf("the packet id of %v", want), c.expect(want), id)
}

// answer sends a PUBACK, PUBREC, PUBREL or PUBCOMP.
func (c *mqttClient) answer(kind byte, id uint16) {
	c.t.Helper()
	first := kind << 4
	if kind == packets.Pubrel {
		first |= 2
	}
	_, err := c.conn.Write([]byte{first, 2, byte(id >> 8), byte(id)})
	must(c.t, err)
}

// leave returns once the broker has read all that was sent, and closed the connection.
func (c *mqttClient) leave() {
	c.t.Helper()
	c.send(packets.NewControlPacket(packets.Disconnect))
	if p, err := packets.ReadPacket(c.conn); err == nil {
		c.t.Fatalf("%s gets a packet too many: %v", c.name, p)
	}
}
