package stream

import (
	"bytes"
	"io"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream/websocket"
)

// upgrade turns the connection into a WebSocket, if the listener is for those. It
// is part of the greeting, and so counts towards its time, the listener's cap and its input budget.
func (c *Conn) upgrade() {
	if c.server.WebSocket == nil || c.ended != nil {
		return
	}
	stream := &upgradeStream{ReadWriter: c.socket.Conn, server: c.server}
	if c.socket.direct != nil {
		stream.ReadWriter = directConn{c.socket.Conn, c.socket.direct}
	}
	c.mu.Unlock()
	err := c.server.WebSocket.Upgrade(stream)
	c.server.input.Add(-int64(stream.charged))
	c.mu.Lock()
	if c.readErr = err; err != nil {
		c.advance(time.Now())
	} else {
		c.framer = new(websocket.Framer)
	}
}

// upgradeStream charges an HTTP request to the input budget while more of it is awaited.
type upgradeStream struct {
	io.ReadWriter
	server        *server
	size, charged int
}

func (u *upgradeStream) Read(into []byte) (int, error) {
	if err := u.server.checkGreeting(u.size); err != nil {
		return 0, err
	}
	u.server.input.Add(int64(u.size - u.charged))
	u.charged = u.size
	n, err := u.ReadWriter.Read(into)
	u.size += n
	return n, err
}

// unframe returns the protocol's own bytes in what was read.
func (c *Conn) unframe(data []byte, readErr error) ([]byte, error) {
	if c.framer == nil {
		return data, readErr
	}
	payload, err := c.framer.Decode(data)
	if err == nil {
		err = readErr
	}
	return payload, err
}

// frame puts a new batch into a WebSocket frame.
func (c *Conn) frame() {
	if batch := c.out; c.framer != nil && (batch.len() > 0 || c.framer.Owes()) {
		c.out = buffer{}
		c.out.grow(batch.len() + websocket.MaxOverhead)
		c.framer.Encode(&c.out, batch.bytes())
		batch.release()
	}
}

// farewell is what the client gets after the last reply. The session's part is left
// out after a message that is half sent.
func (c *Conn) farewell() (last []byte) {
	if c.broken {
		return nil
	}
	if c.flow != Within {
		last = c.session.Farewell(c.ended, c.first > 0)
	}
	if c.framer == nil {
		return last
	}
	var framed bytes.Buffer
	if len(last) > 0 {
		c.framer.Encode(&framed, last)
	}
	return append(framed.Bytes(), c.framer.CloseFrame(c.ended.Reason)...)
}
