package firmware

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/url"
	"sync"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
)

const (
	// Real devices wait for seconds, which no test should.
	redialEvery = 20 * time.Millisecond
	// Messages beyond this are lost, as on a device that cannot keep up.
	inboxSize = 1024
)

// An uplink is a device's way to the broker.
type uplink struct {
	gateway *Device // if it has no connection of its own
	sleeps  bool    // it connects only to report

	clientID   string
	persistent bool
	qos        byte
	will       func() (topic, payload string, retained bool)
	greet      func() // runs on each connection
	receive    func(topic, payload string)

	broker string
	inbox  chan delivery
	conn   *connection
}

type connection struct {
	client mqtt.Client
	socket net.Conn
	lost   chan struct{}
	unsure bool // the broker may not yet have all that was sent
}

type delivery struct {
	conn *connection
	mqtt.Message
}

// start plugs the device in, and runs it until the test ends.
func (d *Device) start(broker string) *Device {
	d.broker, d.inbox = broker, make(chan delivery, inboxSize)
	d.PlugIn()
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { d.serve(ctx) })
	d.t.Cleanup(func() {
		cancel()
		running.Wait()
		d.do(d.hangUp)
	})
	return d
}

func (d *Device) serve(ctx context.Context) {
	redial := time.NewTicker(redialEvery)
	defer redial.Stop()
	for {
		select {
		case m := <-d.inbox:
			d.do(func() {
				if d.powered && m.conn == d.conn && d.connected() {
					d.receive(m.Topic(), string(m.Payload()))
				}
			})
		case <-redial.C:
			d.do(func() {
				if d.powered && !d.sleeps && !d.connected() {
					d.dial()
				}
			})
		case <-ctx.Done():
			return
		}
	}
}

// AwaitConnected waits until the device, or its gateway, is back at a broker that has restarted.
func (d *Device) AwaitConnected() {
	d.t.Helper()
	d.awaitConnection(true)
}

// AwaitDisconnected waits until it has lost a broker that has stopped, and will act on no more messages.
func (d *Device) AwaitDisconnected() {
	d.t.Helper()
	d.awaitConnection(false)
}

func (d *Device) awaitConnection(want bool) {
	d.t.Helper()
	d = cmp.Or(d.gateway, d)
	d.await(fmt.Sprintf("the device's being connected to be %t", want), func() bool {
		d.roundTrip() // the old connection may not have been found dead yet
		return d.sleeps || d.connected() == want
	})
}

func (d *Device) connected() bool { return d.conn != nil && d.conn.client.IsConnectionOpen() }

// dial leaves the connection from before a power cut for the broker to take over.
func (d *Device) dial() {
	c := &connection{lost: make(chan struct{})}
	options := mqtt.NewClientOptions().AddBroker("tcp://" + d.broker).SetProtocolVersion(4).
		SetClientID(d.clientID).SetCleanSession(!d.persistent).SetAutoReconnect(false).
		SetWriteTimeout(2 * time.Second). // paho waits this out when a connection ends during a call
		SetConnectionLostHandler(func(mqtt.Client, error) { close(c.lost) }).
		SetCustomOpenConnectionFn(func(broker *url.URL, _ mqtt.ClientOptions) (_ net.Conn, err error) {
			c.socket, err = net.Dial("tcp", broker.Host)
			return c.socket, err
		}).
		SetDefaultPublishHandler(func(_ mqtt.Client, m mqtt.Message) {
			select {
			case d.inbox <- delivery{c, m}:
			default:
			}
		})
	if d.will != nil {
		topic, payload, retained := d.will()
		options.SetWill(topic, payload, d.qos, retained)
	}
	c.client = mqtt.NewClient(options)
	connecting := c.client.Connect()
	connecting.Wait()
	d.hangUp()
	if connecting.Error() == nil {
		d.conn = c
		if d.greet != nil {
			d.greet()
		}
	}
}

// hangUp sends no DISCONNECT, so the broker publishes the will.
func (d *Device) hangUp() {
	if d.conn != nil {
		_ = d.conn.socket.SetReadDeadline(time.Now()) // paho then closes it, unless it has already
		<-d.conn.lost
		d.conn = nil
	}
}

// wake has a sleeping device connect, greet and go back to sleep.
func (d *Device) wake() {
	d.dial()
	d.flush()
	d.hangUp()
}

// call is lost if there is no connection: no family keeps a queue.
func (d *Device) call(send func(mqtt.Client) mqtt.Token) {
	if !d.powered || !d.connected() {
		return
	}
	token := send(d.conn.client)
	select {
	case <-token.Done():
	case <-d.conn.lost:
	}
	if token.Error() != nil {
		d.hangUp()
	}
}

func (d *Device) send(topic, payload string, retained bool) {
	d.call(func(c mqtt.Client) mqtt.Token {
		d.conn.unsure = true
		return c.Publish(topic, d.qos, retained, payload)
	})
}

func (d *Device) publish(topic, payload string) { d.send(topic, payload, false) }
func (d *Device) retain(topic, payload string)  { d.send(topic, payload, true) }

func (d *Device) subscribe(filters ...string) {
	for _, filter := range filters {
		d.call(func(c mqtt.Client) mqtt.Token { return c.Subscribe(filter, d.qos, nil) })
	}
}

func (d *Device) flush() {
	if d.gateway != nil {
		d.gateway.flush()
	} else if d.conn != nil && d.conn.unsure {
		d.conn.unsure = false
		d.roundTrip()
	}
}

// roundTrip uses a request that no other client sees.
func (d *Device) roundTrip() {
	d.call(func(c mqtt.Client) mqtt.Token { return c.Unsubscribe("nothing") })
}
