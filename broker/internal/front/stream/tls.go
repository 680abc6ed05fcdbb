package stream

import (
	"crypto/tls"
	"net"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// TLSListener is tls.NewListener for Serve, which must be able to tell when all
// that has arrived beneath the encryption has been read.
func TLSListener(listener net.Listener, config *tls.Config) net.Listener {
	return tls.NewListener(directListener{listener}, config)
}

// certify leaves the login of a client with no certificate as it is.
func (c *Conn) certify(login *route.Login) error {
	encrypted, ok := c.socket.Conn.(*tls.Conn)
	if !ok || c.server.Certify == nil {
		return nil
	}
	var chain [][]byte
	for _, certificate := range encrypted.ConnectionState().PeerCertificates {
		chain = append(chain, certificate.Raw)
	}
	if len(chain) == 0 {
		return nil
	}
	return c.server.Certify(chain, login)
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
