package stream

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// readAhead is how far a connection reads past a frame that has to wait.
	readAhead = 256 << 10
	// A frame counts against the memory limit once this much of it has arrived, so
	// that a mere claim keeps nobody waiting.
	reserveAbove = 16 << 10
	// This much of a frame is kept even when the input budget is spent.
	smallFrame = 1 << 10

	hungUp = "the client closed the connection"
)

// input is what was read and not yet handled.
type input struct {
	in          buffer
	readErr     error // takes effect once all that came before it is handled
	scanned     int   // how much of in has been offered to Overtake
	reserved    int   // the size of the first frame, if the router accounts for it
	charged     int   // what counts against the server's input budget
	held        bool  // the router has no room for the first frame
	established bool
}

func (c *Conn) wantsInput() bool {
	if c.held || c.repliesFull() {
		return c.readErr == nil && c.in.len() < c.reserved+readAhead && !c.server.overBudget()
	}
	return c.readErr == nil
}

func (c *Conn) arrive(now time.Time, data []byte, err error) {
	if c.ended != nil {
		return
	}
	if data, c.readErr = c.unframe(data, err); len(data) == 0 {
		return // a WebSocket's pings are no sign of life from the client inside
	}
	if c.server.Front.Nameless && !c.established && c.in.len() == 0 {
		c.setTimer(c.server.ConnectTimeout)
	}
	c.in.append(data)
	c.heardAt = now
	if c.reserved > 0 {
		c.route.Arrived(now, len(data))
	}
}

// advance handles as much of the input as can be, and ends the connection if
// there is a reason to.
func (c *Conn) advance(now time.Time) {
	if c.ended != nil {
		return
	}
	why := c.aborted.Load()
	if why == nil && c.route != nil {
		why = c.route.Closed()
	}
	if why == nil {
		why = c.handleInput(now)
	}
	if why != nil {
		c.end(now, why)
	}
	c.account()
}

func (c *Conn) handleInput(now time.Time) *route.Refusal {
	if c.held {
		c.heardAt = now
	}
	err := c.handleFrames(now)
	switch c.held = errors.Is(err, route.ErrBusy); {
	case c.held:
		c.lookAhead(now)
	case err != nil && c.route == nil && bytes.HasPrefix(c.in.bytes(), []byte("GET /")):
		return route.Refuse(route.Protocol, "it sent an HTTP request: this port is not for WebSocket, which has listeners of its own")
	case err != nil:
		return route.AsRefusal(err, route.Protocol)
	case c.readErr != nil && !c.repliesFull():
		// A client that has only stopped sending still gets what is waiting.
		c.writeAtOnce(now)
		return c.hangUp()
	}
	return nil
}

func (c *Conn) handleFrames(now time.Time) error {
	for c.in.len() > 0 && !c.repliesFull() {
		used, need, err := c.session.Receive(now, c.in.bytes())
		if used > 0 {
			c.consume(used)
		}
		if err != nil {
			return err
		}
		if used == 0 {
			return c.expect(now, need)
		}
	}
	return nil
}

func (c *Conn) consume(size int) {
	c.in.discard(size)
	c.scanned = max(c.scanned-size, 0)
	if c.reserved > 0 {
		c.reserved = 0
		c.route.Unreserve()
	}
	if !c.established {
		c.established = true
		c.server.establish(c)
		c.setTimer(c.keepAlive)
	}
}

// expect makes sure that there is room for a frame that is still arriving.
func (c *Conn) expect(now time.Time, size int) error {
	switch arrived := c.in.len(); {
	case c.route == nil:
		return c.server.checkGreeting(arrived)
	case c.reserved > 0 || arrived <= reserveAbove && c.server.mayKeep(arrived):
		return nil
	}
	err := c.route.Reserve(now, size)
	if err == nil {
		c.reserved = size
	}
	return err
}

// lookAhead handles the frames that may pass a held one, and closes their gaps.
func (c *Conn) lookAhead(now time.Time) {
	session, ok := c.session.(Overtaker)
	if !ok {
		return
	}
	data, next := c.in.bytes(), c.scanned
	for !c.repliesFull() {
		size, handled := session.Overtake(now, data[next:])
		if size == 0 {
			break
		}
		if !handled {
			c.scanned += copy(data[c.scanned:], data[next:next+size])
		}
		next += size
	}
	if next > c.scanned {
		c.in.truncate(c.scanned + copy(data[c.scanned:], data[next:]))
	}
}

func (c *Conn) account() {
	if charge := max(c.in.len()-c.reserved, 0); charge != c.charged {
		c.server.input.Add(int64(charge - c.charged))
		c.charged = charge
	}
}

func (c *Conn) hangUp() *route.Refusal {
	switch refusal, refused := errors.AsType[*route.Refusal](c.readErr); {
	case refused:
		return refusal
	case !errors.Is(c.readErr, io.EOF):
		return route.Refuse(route.Dropped, "the connection failed: %v", c.readErr)
	case c.server.Front.Nameless:
		return route.Refuse(route.Goodbye, hungUp)
	case c.in.len() > 0:
		return route.Refuse(route.Dropped, hungUp+" in the middle of a frame")
	}
	return route.Refuse(route.Dropped, hungUp)
}
