package streamtest

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// glance is how long a test looks for what must not come.
const glance = 50 * time.Millisecond

// Client is a raw connection that fails the test when it is surprised.
type Client struct {
	net.Conn
	t testing.TB
}

// Dial connects to an address until the test ends.
func Dial(t testing.TB, address string) *Client {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return &Client{conn, t}
}

// Dial connects to the server.
func (s *Server) Dial() *Client { return Dial(s.t, s.Addr) }

// Send writes data at once.
func (c *Client) Send(data string) *Client {
	c.t.Helper()
	_ = c.SetWriteDeadline(time.Now().Add(Patience))
	if _, err := io.WriteString(c, data); err != nil {
		c.t.Fatal(err)
	}
	return c
}

// Take reads exactly n bytes.
func (c *Client) Take(n int) string {
	c.t.Helper()
	_ = c.SetReadDeadline(time.Now().Add(Patience))
	data := make([]byte, n)
	if got, err := io.ReadFull(c, data); err != nil {
		c.t.Fatalf("after %d of %d bytes, %.200q: %v", got, n, data[:got], err)
	}
	return string(data)
}

// Expect reads the next bytes, which must be these.
func (c *Client) Expect(want string) *Client {
	c.t.Helper()
	if got := c.Take(len(want)); got != want {
		c.t.Fatalf("got %.200q\nwant %.200q", got, want)
	}
	return c
}

// ExpectSilence checks that the connection is open and that nothing comes.
func (c *Client) ExpectSilence() *Client {
	c.t.Helper()
	_ = c.SetReadDeadline(time.Now().Add(glance))
	if got, err := io.ReadAll(c); len(got) > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("got %.200q and %v, want silence", got, err)
	}
	return c
}

// ExpectEnd checks that the server hangs up with nothing more to say.
func (c *Client) ExpectEnd() {
	c.t.Helper()
	_ = c.SetReadDeadline(time.Now().Add(Patience))
	if got, err := io.ReadAll(c); len(got) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("got %.200q and %v, want the end", got, err)
	}
	c.Close()
}

// pipes is a listener of in-memory connections, where each write is one read.
type pipes struct {
	net.Listener
	accepted chan net.Conn
}

func (p pipes) Accept() (net.Conn, error) {
	if conn, open := <-p.accepted; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (p pipes) Close() error {
	close(p.accepted)
	return p.Listener.Close()
}

// Piped serves a front, and returns a way to connect to it such that the front
// reads input in exactly the pieces that were sent.
func Piped(t testing.TB, front stream.Front) (*Server, func() *Client) {
	t.Helper()
	accepted := make(chan net.Conn)
	s := Start(t, stream.Config{Front: front}, route.Config{}, func(l net.Listener) net.Listener { return pipes{l, accepted} })
	return s, func() *Client {
		near, far := net.Pipe()
		accepted <- far
		return &Client{near, t}
	}
}

// SplitAtEveryByte checks that a new client gets the same answer to its input
// wherever that is cut in two.
func SplitAtEveryByte(t testing.TB, front stream.Front, input, answer string) {
	t.Helper()
	s, dial := Piped(t, front)
	for cut := 1; cut < len(input); cut++ {
		dial().Send(input[:cut]).Send(input[cut:]).Expect(answer).Close()
		s.Until("the client has gone", func(s route.Stats) bool { return s.Sessions == 0 })
	}
}
