package broker_test

import (
	"bytes"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// snDevice is an MQTT-SN client on a real socket.
type snDevice struct {
	t    *testing.T
	conn net.Conn
}

func (d snDevice) send(packet []byte) {
	d.t.Helper()
	if _, err := d.conn.Write(packet); err != nil {
		d.t.Fatal(err)
	}
}

// expect passes over resends, which a busy machine can cause.
func (d snDevice) expect(want []byte) {
	d.t.Helper()
	buffer := make([]byte, 1<<16)
	for last := 0; ; {
		_ = d.conn.SetReadDeadline(time.Now().Add(time.Minute))
		n, err := d.conn.Read(buffer)
		if err != nil {
			d.t.Fatalf("waiting for % .20x, after % .20x: %v", want, buffer[:last], err)
		}
		if last = n; bytes.Equal(buffer[:n], want) {
			return
		}
	}
}

func TestMQTTSNAndNativeClientsExchangeLongMessages(t *testing.T) {
	options := broker.MQTTSNOptions{Predefined: map[uint16]string{1: "up", 2: "down"}, Retry: 500 * time.Millisecond}
	b := testbroker.Start(t, broker.Config{MQTTSN: testbroker.AnyPort, MQTTSNOptions: options, Data: t.TempDir()})
	ctx, native := testbroker.Context(t), b.Client(client.Config{})
	if err := native.Subscribe(ctx, "up"); err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("udp", b.Addrs().MQTTSN)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	device := snDevice{t, conn}
	device.send([]byte{8, 0x04, 0x00, 1, 0, 60, 'c', '1'}) // CONNECT, persistent
	device.expect([]byte{3, 0x05, 0})
	device.send([]byte{7, 0x12, 0x21, 0, 1, 0, 2}) // SUBSCRIBE to topic 2
	device.expect([]byte{8, 0x13, 0x20, 0, 2, 0, 1, 0})

	for i, size := range []int{32 << 10, 65498} {
		id, payload := byte(i+1), bytes.Repeat([]byte("0123456"), size)[:size]
		publish := func(flags, topic byte) []byte {
			return slices.Concat([]byte{1, byte((size + 9) >> 8), byte(size + 9), 0x0c, flags, 0, topic, 0, id}, payload)
		}
		device.send(publish(0x21, 1))
		device.expect([]byte{7, 0x0d, 0, 1, 0, id, 0})
		if got := testbroker.Take(t, native, 1)[0].Payload; !bytes.Equal(got, payload) {
			t.Fatalf("%d bytes went up, and %d arrived", size, len(got))
		}
		if err := native.Publish(ctx, "down", payload); err != nil {
			t.Fatal(err)
		}
		device.expect(publish(0x21, 2))
		device.expect(publish(0xa1, 2)) // unanswered, it comes again with DUP
		device.send([]byte{7, 0x0d, 0, 2, 0, id, 0})
	}
	b.Stop()
	device.expect([]byte{2, 0x18}) // DISCONNECT
}
