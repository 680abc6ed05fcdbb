package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

const (
	mqttQoS    = 1
	mqttWindow = 1000 // how many messages may await their PUBACK
)

// mqttClient says how the generator speaks MQTT.
type mqttClient struct {
	version   mqttpacket.Version
	webSocket bool
}

var (
	mqtt311         = mqttClient{version: mqttpacket.V311}
	mqtt5           = mqttClient{version: mqttpacket.V5}
	mqttOnWebSocket = mqttClient{version: mqttpacket.V311, webSocket: true}
)

// mqttConn speaks just enough MQTT for QoS 1. Client libraries spend a
// system call and several goroutine switches on each packet, and would be
// measured in place of the broker; this one writes whatever has queued at once.
type mqttConn struct {
	socket  net.Conn
	version mqttpacket.Version
	workers sync.WaitGroup
	wake    chan struct{} // out has something in it
	changed chan struct{} // awaited has gone down
	failed  chan struct{}

	mu      sync.Mutex
	out     []byte
	awaited int // requests that the broker has not answered
	lastID  uint16
	handle  func([]byte)
	err     error
}

func (m mqttClient) dialer(address string) bench.Dialer {
	return func(ctx context.Context, _ bench.Role) (bench.Conn, error) {
		socket, err := m.dial(ctx, address)
		if err != nil {
			return nil, err
		}
		c := &mqttConn{
			socket: socket, version: m.version, out: m.version.AppendConnect(nil, rand.Text()[:20]), awaited: 1,
			wake: make(chan struct{}, 1), changed: make(chan struct{}, 1), failed: make(chan struct{}),
		}
		c.workers.Go(func() { c.fail(c.read()) })
		c.workers.Go(func() { c.fail(c.write()) })
		nudge(c.wake)
		if err := c.Flush(ctx); err != nil {
			_ = c.Close() // err says more
			return nil, err
		}
		return c, nil
	}
}

func (m mqttClient) dial(ctx context.Context, address string) (net.Conn, error) {
	if m.webSocket {
		return dialWebSocket(ctx, address)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address) // Go sets TCP_NODELAY
}

func nudge(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// lockWhenAwaiting returns with mu held, unless it fails.
func (c *mqttConn) lockWhenAwaiting(ctx context.Context, atMost int) error {
	for c.mu.Lock(); c.awaited > atMost; c.mu.Lock() {
		c.mu.Unlock()
		select {
		case <-c.changed:
		case <-c.failed:
			return c.err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// nextID counts one more request. The caller holds mu.
func (c *mqttConn) nextID() uint16 {
	c.awaited++
	c.lastID = max(1, c.lastID+1)
	return c.lastID
}

func (c *mqttConn) Publish(ctx context.Context, topic string, payload []byte) error {
	if err := c.lockWhenAwaiting(ctx, mqttWindow-1); err != nil {
		return err
	}
	first := len(c.out) == 0 // whoever queued the first packet wakes the writer
	c.out = append(c.version.AppendPublishHead(c.out, mqttpacket.Marks{ID: c.nextID(), QoS: mqttQoS}, topic, nil, len(payload)), payload...)
	if c.mu.Unlock(); first {
		nudge(c.wake)
	}
	return nil
}

func (c *mqttConn) Flush(ctx context.Context) error {
	err := c.lockWhenAwaiting(ctx, 0)
	if err == nil {
		c.mu.Unlock()
	}
	return err
}

func (c *mqttConn) Subscribe(ctx context.Context, filters []string, handle func([]byte)) error {
	c.mu.Lock()
	c.handle = handle
	c.out = c.version.AppendSubscribe(c.out, c.nextID(), mqttQoS, filters...)
	c.mu.Unlock()
	nudge(c.wake)
	return c.Flush(ctx)
}

func (c *mqttConn) Close() error {
	c.fail(net.ErrClosed)
	c.workers.Wait()
	if errors.Is(c.err, net.ErrClosed) {
		return nil
	}
	return c.err
}

func (c *mqttConn) fail(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = fmt.Errorf("MQTT connection to %s: %w", c.socket.RemoteAddr(), cause)
		close(c.failed)
		c.socket.Close()
	}
}

func (c *mqttConn) write() error {
	var batch []byte
	for {
		select {
		case <-c.wake:
		case <-c.failed:
			return net.ErrClosed
		}
		c.mu.Lock()
		batch, c.out = c.out, batch[:0]
		c.mu.Unlock()
		if len(batch) == 0 {
			continue
		}
		if _, err := c.socket.Write(batch); err != nil {
			return err
		}
	}
}

func (c *mqttConn) read() error {
	scanner := bufio.NewScanner(c.socket)
	scanner.Buffer(make([]byte, 32<<10), 1<<20)
	scanner.Split(c.accept)
	scanner.Scan() // accept yields no token, so this returns only at the end
	return cmp.Or(scanner.Err(), errors.New("the broker closed it"))
}

// accept is a bufio.SplitFunc that handles every whole packet that has arrived.
func (c *mqttConn) accept(data []byte, _ bool) (taken int, _ []byte, err error) {
	defer nudge(c.wake)
	defer nudge(c.changed)
	c.mu.Lock()
	defer c.mu.Unlock()
	for err == nil {
		var h mqttpacket.Header
		if h, err = c.version.ParseServerHeader(data[taken:]); h.Size == 0 || h.Size > len(data)-taken {
			break
		}
		body := h.Body(data[taken:])
		if taken += h.Size; h.Type == mqttpacket.Publish && c.handle != nil {
			err = c.deliver(h, body)
		} else if err = mqttpacket.CheckGranted(h, body, mqttQoS); err == nil {
			c.awaited--
		}
	}
	return taken, nil, err
}

func (c *mqttConn) deliver(h mqttpacket.Header, body []byte) error {
	var m mqttpacket.Message
	if err := m.Parse(h, body); err != nil || m.Marks != (mqttpacket.Marks{ID: m.ID, QoS: mqttQoS}) {
		return cmp.Or(err, fmt.Errorf("a message that is no first delivery at QoS 1: %+v", m.Marks))
	}
	c.handle(m.Payload)
	c.out = mqttpacket.AppendAck(c.out, mqttpacket.Puback, m.ID)
	return nil
}
