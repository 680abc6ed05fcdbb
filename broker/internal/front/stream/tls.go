package stream

import (
	"crypto/tls"
	"net"
)

// TLSListener is tls.NewListener for Serve, which must be able to tell when all
// that has arrived beneath the encryption has been read.
func TLSListener(listener net.Listener, config *tls.Config) net.Listener {
	return tls.NewListener(directListener{listener}, config)
}

type directListener struct{ net.Listener }

func (l directListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if d := newDirect(conn); d != nil {
		return directConn{conn, d}, nil
	}
	return conn, err
}

type directConn struct {
	net.Conn
	direct *direct
}

func (c directConn) Read(into []byte) (int, error) {
	chunk, err := c.direct.read(into)
	return chunk.len(), err
}
