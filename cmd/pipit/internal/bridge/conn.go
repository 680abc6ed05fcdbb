package bridge

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

const (
	dialTimeout    = 15 * time.Second
	goodbyeTimeout = time.Second
	readBuffer     = 64 << 10
	// longestHead is enough of a PUBLISH for any topic, and its packet id.
	longestHead = 2 + 1<<16 + 2
)

var errEOF = errors.New("the broker closed the connection")

// mqttConn is a connection to an MQTT broker, read packet by packet.
type mqttConn struct {
	net.Conn
	tcp     *net.TCPConn
	packets *bufio.Reader
	timeout time.Duration
	// grace is how much longer than timeout the broker may be silent just now.
	grace func() time.Duration
}

// dial returns a connection that the broker has accepted.
func (d *mqttDriver) dial(ctx context.Context, greeting mqttpacket.Greeting) (_ *mqttConn, terms mqttpacket.Terms, err error) {
	host, port, _ := d.broker.mqttAddress() // it was checked
	dialer := net.Dialer{Timeout: dialTimeout, Control: func(_, address string, _ syscall.RawConn) error {
		if err := d.checkCleartext(d.broker, hostOf(address)); err != nil {
			return finalError{err}
		}
		return nil
	}}
	raw, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, terms, err
	}
	c := &mqttConn{Conn: raw, tcp: raw.(*net.TCPConn), timeout: dialTimeout, grace: func() time.Duration { return 0 }}
	c.packets = bufio.NewReaderSize(c, readBuffer)
	if d.broker.Encrypted() {
		config := cmp.Or(d.broker.TLS.Clone(), &tls.Config{})
		config.ServerName = host
		c.Conn = tls.Client(raw, config)
	}
	defer context.AfterFunc(ctx, c.abort)()
	greeting.User, greeting.Password, greeting.KeepAlive = d.broker.User, d.broker.Password, d.KeepAlive
	if terms, err = c.greet(greeting); err != nil {
		c.abort()
		if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
			err = fmt.Errorf("%w: give the authority that signed it with --%s-ca", err, d.name)
		}
		return nil, terms, err
	}
	c.timeout = max(d.KeepAlive*3/2, time.Second)
	return c, terms, nil
}

func (c *mqttConn) greet(greeting mqttpacket.Greeting) (terms mqttpacket.Terms, err error) {
	_ = c.SetReadDeadline(time.Now().Add(c.timeout)) // for the TLS handshake; a closed socket fails below
	if _, err := c.Write(greeting.Append(nil)); err != nil {
		return terms, err
	}
	h, body, err := c.next(longestHead)
	if err != nil {
		return terms, err
	}
	if h.Type != mqttpacket.Connack {
		return terms, errors.New("the answer is not MQTT")
	}
	switch terms, err = mqttpacket.ParseConnack(h, body); {
	case err == nil && terms.Code.Failed():
		err = refusal(terms.Outcome)
	case err == nil && terms.MaxQoS == 0:
		err = finalError{errors.New("it takes only QoS 0, and so acknowledges nothing")}
	}
	return terms, err
}

// Read fails once the broker has been silent for too long.
func (c *mqttConn) Read(p []byte) (int, error) {
	for start := time.Now(); ; {
		_ = c.SetReadDeadline(time.Now().Add(c.timeout)) // a closed socket fails below
		n, err := c.Conn.Read(p)
		switch silence := time.Since(start); {
		case errors.Is(err, io.EOF):
			return n, errEOF
		case n > 0 || !errors.Is(err, os.ErrDeadlineExceeded):
			return n, err
		case silence >= c.timeout+c.grace():
			return 0, fmt.Errorf("no answer in %v: %w", silence.Round(time.Second), os.ErrDeadlineExceeded)
		}
	}
}

// next returns a packet, of whose body only the start is kept if it is over limit.
func (c *mqttConn) next(limit int) (h mqttpacket.Header, body []byte, err error) {
	var head []byte
	for size := 2; h.Size == 0; size++ {
		if head, err = c.packets.Peek(size); err == nil {
			h, err = mqttpacket.V5.ParseServerHeader(head)
		}
		if err != nil {
			return mqttpacket.Header{}, nil, err
		}
	}
	kept := h.Size
	if kept > limit {
		kept = min(kept, len(head)+longestHead)
	}
	packet := make([]byte, kept)
	if _, err = io.ReadFull(c.packets, packet); err == nil {
		_, err = c.packets.Discard(h.Size - kept)
	}
	if err != nil {
		return mqttpacket.Header{}, nil, err
	}
	return h, packet[len(head):], nil
}

// hasNext reports that next would not wait.
func (c *mqttConn) hasNext() bool {
	buffered, _ := c.packets.Peek(c.packets.Buffered()) // which cannot fail
	h, err := mqttpacket.V5.ParseServerHeader(buffered)
	return err == nil && h.Size > 0 && h.Size <= len(buffered)
}

// finish lets the broker read all that was written, and hang up first.
func (c *mqttConn) finish(ended <-chan struct{}) {
	_ = c.tcp.CloseWrite() // the reader reports any failure
	select {
	case <-ended:
	case <-time.After(goodbyeTimeout):
	}
}

// abort discards what is unsent. The system would go on trying, and deliver an old ON when a cut ends.
func (c *mqttConn) abort() {
	_ = c.tcp.SetLinger(0) // both fail only if it is closed already
	_ = c.tcp.Close()
}
