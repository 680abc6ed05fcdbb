package stalls

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// mqttClient blocks, and has no goroutine, so that ten thousand of them cost little.
type mqttClient struct {
	net.Conn
	in     *bufio.Reader
	acks   []byte
	lastID uint16
}

func dialMQTT(address, name string, persistent bool) *mqttClient {
	conn, err := net.Dial("tcp", address)
	must(err)
	must(conn.SetDeadline(time.Now().Add(10 * time.Minute)))
	must(conn.(*net.TCPConn).SetLinger(0)) // or closed ones use up the local ports
	c, connect := &mqttClient{Conn: conn, in: bufio.NewReader(conn)}, mqttpacket.V311.AppendConnect(nil, name)
	if persistent {
		const flags = 9
		connect[flags] = 0
	}
	c.send(connect)
	c.await(1)
	return c
}

func (c *mqttClient) send(packets []byte) {
	_, err := c.Write(packets)
	must(err)
}

func (c *mqttClient) nextID() uint16 {
	c.lastID = max(c.lastID+1, 1)
	return c.lastID
}

func (c *mqttClient) publication(topic string, retain bool) []byte {
	const payload = "a small message of 32 bytes ...."
	return append(mqttpacket.V311.AppendPublishHead(nil, mqttpacket.Marks{ID: c.nextID(), QoS: 1, Retain: retain}, topic, nil, len(payload)), payload...)
}

// publish keeps a thousand in flight.
func (c *mqttClient) publish(count int, retain bool, topic func(int) string) {
	for done := 0; done < count; done += 1000 {
		var packets []byte
		for i := done; i < min(count, done+1000); i++ {
			packets = append(packets, c.publication(topic(i), retain)...)
		}
		c.send(packets)
		c.await(min(count-done, 1000))
	}
}

func (c *mqttClient) subscribe(filters ...string) {
	c.send(mqttpacket.V311.AppendSubscribe(nil, c.nextID(), 1, filters...))
	c.await(1)
}

// await reads so many packets, none of them a refusal, and acknowledges the messages.
func (c *mqttClient) await(count int) { c.awaitIgnoring("\x00", count) }

// awaitIgnoring does not count the messages whose topics begin with prefix.
func (c *mqttClient) awaitIgnoring(prefix string, count int) {
	for count > 0 {
		var h mqttpacket.Header
		for size := 2; h.Size == 0; size++ {
			head, err := c.in.Peek(size)
			must(err)
			h, err = mqttpacket.V311.ParseServerHeader(head)
			must(err)
		}
		packet := make([]byte, h.Size)
		_, err := io.ReadFull(c.in, packet)
		must(err)
		if count--; h.Type == mqttpacket.Publish {
			var m mqttpacket.Message
			must(m.Parse(h, h.Body(packet)))
			if c.acks = mqttpacket.AppendAck(c.acks, mqttpacket.Puback, m.ID); bytes.HasPrefix(m.Topic, []byte(prefix)) {
				count++
			}
		} else {
			must(mqttpacket.CheckGranted(h, h.Body(packet), 1))
		}
		if len(c.acks) > 0 && (count == 0 || c.in.Buffered() == 0 || len(c.acks) > 1000) {
			c.send(c.acks)
			c.acks = c.acks[:0]
		}
	}
}

// leave returns once the broker has closed the connection.
func (c *mqttClient) leave() {
	c.send([]byte{byte(mqttpacket.Disconnect) << 4, 0})
	_, _ = io.Copy(io.Discard, c.in)
	_ = c.Close()
}
