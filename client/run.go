package client

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// run owns the socket and its reader, and does what is due when no call and no
// packet does it first.
func (c *Client) run(ctx context.Context) {
	var reader, reporter sync.WaitGroup
	defer close(c.done)
	// OnEvent has a goroutine of its own, so that it can hold up no resend or ping.
	stopped := make(chan struct{})
	reporter.Go(func() { c.reportEventsUntil(stopped) })
	defer reporter.Wait()
	defer close(stopped)
	defer c.timer.Stop()
	for {
		c.flush()
		c.mu.Lock()
		ended, wantsSocket := c.endpoint.Err() != nil, c.endpoint.WantsSocket(time.Now())
		c.mu.Unlock()
		if ended || wantsSocket {
			c.closeSocket()
			reader.Wait()
		}
		switch {
		case ended:
			c.flush() // wakes whoever waits
			return
		case wantsSocket:
			if socket := c.openSocket(ctx); socket != nil {
				reader.Go(func() { c.read(socket) })
			}
			continue
		}
		select {
		case <-c.work:
		case <-ctx.Done():
		case <-c.timer.C:
			c.mu.Lock()
			c.armed = time.Time{}
			c.mu.Unlock()
		}
	}
}

func signal(pending chan<- struct{}) {
	select {
	case pending <- struct{}{}:
	default:
	}
}

func (c *Client) closeSocket() {
	c.mu.Lock()
	socket := c.socket
	c.socket = nil
	c.mu.Unlock()
	if socket != nil {
		_ = socket.Close() // UDP has nothing left to report
	}
}

func (c *Client) openSocket(ctx context.Context) udpio.Conn {
	c.mu.Lock()
	broker, round := c.endpoint.Broker(), c.endpoint.Round()
	c.mu.Unlock()
	socket, maxPacket, err := c.dial(ctx, broker, round)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		if c.endpoint.Failed(time.Now(), err); errors.Is(err, errCleartext) {
			c.endpoint.End(err)
		}
		return nil
	}
	c.socket = socket
	c.endpoint.Opened(time.Now(), maxPacket, socket.Capacity())
	return socket
}

func (c *Client) dial(ctx context.Context, broker string, round int) (socket udpio.Conn, maxPacket int, err error) {
	a, err := parseAddress(broker)
	if err != nil {
		return nil, 0, err
	}
	remote, err := a.resolve(ctx, round)
	if err != nil {
		return nil, 0, err
	}
	if err := c.config.checkCleartext(a, remote.Addr()); err != nil {
		return nil, 0, err
	}
	if socket, err = udpio.Dial(remote); err == nil && a.encrypted {
		return c.encrypt(ctx, socket, a, remote, round)
	}
	return socket, wire.MaxPacket, err
}

// read ends when the socket is closed. If it fails otherwise, the silence that
// follows has it replaced.
func (c *Client) read(socket udpio.Conn) {
	for {
		datagrams, err := socket.Read()
		if err != nil {
			return
		}
		now := time.Now()
		c.mu.Lock()
		for _, d := range datagrams {
			c.endpoint.Handle(now, d.Data)
		}
		lone := c.endpoint.Waiting() == 1 && c.arrival.broadcast()
		behind := c.endpoint.Waiting() > receiveBatch
		c.mu.Unlock()
		if lone {
			runtime.Gosched() // its handler need not wait for the ACK's system call
		}
		if c.flush(); behind {
			runtime.Gosched() // or with one core, the inbox would outgrow the cache before its handler ran
		}
	}
}

// flush sends what is due, and wakes whoever that or the last packets concern.
func (c *Client) flush() {
	c.sending.Lock()
	defer c.sending.Unlock()
	c.mu.Lock()
	c.settleHandled()
	now := time.Now()
	due := c.endpoint.Flush(now, &c.batch)
	c.clock.set(now.Sub(c.epoch), !due.IsZero() && due.Sub(now) < coarseness && c.endpoint.Established())
	sooner := !due.IsZero() && (c.armed.IsZero() || due.Before(c.armed))
	if sooner {
		c.armed = due
	}
	ended := c.endpoint.Err() != nil
	if ended {
		signal(c.work)
	}
	if c.endpoint.HasEvents() {
		signal(c.events)
	}
	if c.endpoint.TakeDeadlock() {
		c.deadlock.broadcast()
	}
	if ended || c.endpoint.Waiting() > 0 {
		c.arrival.broadcast()
	}
	if ended || c.endpoint.HasMuchRoom() {
		c.room.broadcast()
	}
	c.progress.broadcast()
	socket := c.socket
	c.mu.Unlock()
	if socket != nil && c.batch.Len() > 0 {
		_ = socket.Write(&c.batch) // fails only if the socket is being replaced
	}
	c.batch.Reset()
	if sooner {
		c.timer.Reset(time.Until(due)) // last, because it may cost a system call
	}
}

func (c *Client) reportEventsUntil(stopped <-chan struct{}) {
	for running := true; running; c.reportEvents() {
		select {
		case <-c.events:
		case <-stopped:
			running = false
		}
	}
}

func (c *Client) reportEvents() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.endpoint.HasEvents() {
		events := c.endpoint.TakeEvents()
		if c.config.OnEvent != nil {
			c.reporting = true
			c.mu.Unlock()
			for _, e := range events {
				c.config.OnEvent(Event{EventKind(e.Kind), e.Broker, e.Err, e.Lost})
			}
			c.mu.Lock()
			c.reporting = false
		}
		c.arrival.broadcast()
	}
}
