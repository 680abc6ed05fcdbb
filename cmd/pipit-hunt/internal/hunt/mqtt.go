package hunt

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
)

const (
	mqtt311     = 4
	atLeastOnce = 1
	refused     = 0x80 // in a SUBACK

	shortestKeepAlive = 2 * time.Second // Paho pings too late with less
)

type mqttConn struct {
	client mqtt.Client
	socket net.Conn
	end    context.CancelFunc
}

func dialMQTT(ctx context.Context, b Broker, who identity, box *inbox) (conn, error) {
	// Paho has no way to drop a connection without a DISCONNECT, so the socket is ours.
	socket, err := dialTCP(ctx, b.Broker, "--mqtt")
	if err != nil {
		return nil, err
	}
	lifetime, end := context.WithCancel(context.Background())
	options := mqtt.NewClientOptions().AddBroker("tcp://" + b.Broker).SetProtocolVersion(mqtt311).
		SetClientID(who.name).SetCleanSession(!who.persistent).SetUsername(b.User).SetPassword(b.Password).
		SetAutoReconnect(false).
		SetCustomOpenConnectionFn(func(*url.URL, mqtt.ClientOptions) (net.Conn, error) { return socket, nil }).
		SetConnectionLostHandler(func(_ mqtt.Client, err error) { box.lose(lifetime, who, b.Broker, err) }).
		SetDefaultPublishHandler(func(_ mqtt.Client, m mqtt.Message) { box.deliver(lifetime, m.Topic(), m.Payload(), m.Retained()) })
	if b.KeepAlive > 0 {
		options.SetKeepAlive(max(b.KeepAlive, shortestKeepAlive))
	}
	if who.offlineOn != "" {
		options.SetWill(who.offlineOn, offline, atLeastOnce, true)
	}
	c := &mqttConn{mqtt.NewClient(options), socket, end}
	if err := await(ctx, c.client.Connect()); err != nil {
		c.crash(ctx)
		return nil, fmt.Errorf("connecting to %s over MQTT: %w", b.Broker, err)
	}
	return c, nil
}

func dialTCP(ctx context.Context, address, brokerFlag string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w: is pipit-broker running there with %s?", err, brokerFlag)
	}
	return socket, nil
}

func await(ctx context.Context, token mqtt.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	case <-ctx.Done():
		return fmt.Errorf("no answer from the broker: %w", ctx.Err())
	}
}

func (c *mqttConn) subscribe(ctx context.Context, topic string) error {
	token := c.client.Subscribe(topic, atLeastOnce, nil)
	if err := await(ctx, token); err != nil {
		return err
	}
	if granted, ok := token.(*mqtt.SubscribeToken); ok && granted.Result()[topic] == refused {
		return errors.New("the broker refused: may this user subscribe to it?")
	}
	return nil
}

func (c *mqttConn) publish(ctx context.Context, m message) error {
	return await(ctx, c.client.Publish(m.topic, atLeastOnce, m.retained, m.payload))
}

func (c *mqttConn) close() {
	const milliseconds = 1000
	c.end()
	c.client.Disconnect(milliseconds)
	c.socket.Close()
}

func (c *mqttConn) crash(context.Context) {
	c.end()
	c.socket.Close()
	c.client.Disconnect(0) // sends nothing now, but Paho's goroutines outlive a closed socket
}
