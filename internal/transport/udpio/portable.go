package udpio

import (
	"errors"
	"net"
)

// portableConn makes one call to the standard library for each datagram.
type portableConn struct {
	*socket
	buffer       []byte
	readControl  [controlSpace]byte
	writeControl [controlSpace]byte
	received     [1]Datagram
}

func newPortableConn(s *socket) *portableConn {
	// Windows fails a read that does not fit, so every datagram must.
	return &portableConn{socket: s, buffer: make([]byte, largestDatagram)}
}

func (c *portableConn) Read() ([]Datagram, error) {
	for {
		n, controlSize, _, from, err := c.udp.ReadMsgUDPAddrPort(c.buffer, c.readControl[:])
		if err == nil {
			path := Path{unmap(from), c.contacted(c.readControl[:controlSize])}
			c.received[0] = Datagram{path, c.buffer[:n:n]}
			return c.received[:], nil
		}
		if !inducedByICMP(err) {
			return nil, bareClosed(err)
		}
	}
}

func (c *portableConn) Write(b *Batch) error {
	defer b.Reset()
	for d := range b.All() {
		err := c.send(d)
		if err != nil && inducedByICMP(err) {
			err = c.send(d) // that error belonged to an earlier datagram
		}
		if errors.Is(err, net.ErrClosed) {
			return net.ErrClosed
		}
	}
	return nil
}

func (c *portableConn) send(d Datagram) error {
	if c.connected() {
		_, err := c.udp.Write(d.Data)
		return err
	}
	if source := c.appendSource(c.writeControl[:0], d.Path.Local); len(source) > 0 && len(d.Data) > 0 {
		if _, _, err := c.udp.WriteMsgUDPAddrPort(d.Data, source, d.Path.Remote); err == nil {
			return nil
		}
		// The platform will not use that source, so let it choose another.
	}
	_, err := c.udp.WriteToUDPAddrPort(d.Data, d.Path.Remote)
	return err
}
