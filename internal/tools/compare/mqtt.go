package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/pipit-iot/pipit/internal/cli/bench"
)

// mqttWindow is how many messages may await their PUBACK.
const mqttWindow = 1000

// mqttConn speaks just enough MQTT 3.1.1 for QoS 1. Client libraries spend a
// system call and several goroutine switches on each packet, and would be
// measured in place of the broker; this one writes whatever has queued at once.
type mqttConn struct {
	socket  net.Conn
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

func mqttDialer(address string) bench.Dialer {
	return func(ctx context.Context, _ bench.Role) (bench.Conn, error) {
		socket, err := new(net.Dialer).DialContext(ctx, "tcp", address) // Go sets TCP_NODELAY
		if err != nil {
			return nil, err
		}
		c := &mqttConn{
			socket: socket, out: appendConnect(nil, rand.Text()[:20]), awaited: 1,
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
	c.out = appendPublish(c.out, c.nextID(), topic, payload)
	c.mu.Unlock()
	nudge(c.wake)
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
	c.out = appendSubscribe(c.out, c.nextID(), filters)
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
	scanner.Split(splitWholePackets)
	for scanner.Scan() {
		if err := c.accept(scanner.Bytes()); err != nil {
			return err
		}
		nudge(c.changed)
		nudge(c.wake)
	}
	return cmp.Or(scanner.Err(), errors.New("the broker closed it"))
}

func (c *mqttConn) accept(packets []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for p, rest, ok := cutPacket(packets); ok; p, rest, ok = cutPacket(rest) {
		id, payload, isMessage := p.message()
		switch {
		case isMessage && c.handle != nil:
			c.handle(payload)
			c.out = binary.BigEndian.AppendUint16(append(c.out, mqttPuback, 2), id)
		case p.grants():
			c.awaited--
		default:
			return fmt.Errorf("a refusal or an unexpected packet: %#x %.16x", p.first, p.body)
		}
	}
	return nil
}
