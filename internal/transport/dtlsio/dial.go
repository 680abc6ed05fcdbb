package dtlsio

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/pion/dtls/v4"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// ClientConfig says which server to believe.
type ClientConfig struct {
	ServerName string         // the host name or IP address that its certificate must hold
	Roots      *x509.CertPool // nil means the system's
	KeyLog     io.Writer      // receives the secrets, for Wireshark
}

// ErrUntrusted is wrapped by the error for a certificate that does not verify.
var ErrUntrusted = errors.New("its certificate is not trusted")

// client is the near end of one association. It writes to its socket under mu.
type client struct {
	udpio.Conn
	association
	path     udpio.Path
	out      udpio.Batch
	received []udpio.Datagram
	ended    bool // the reader has seen the end
}

// Client shakes hands over a socket dialled to remote, and takes the socket over
// even if that fails. Read returns net.ErrClosed once the server has hung up.
func Client(ctx context.Context, socket udpio.Conn, remote netip.AddrPort, config ClientConfig) (udpio.Conn, error) {
	var untrusted error
	options := []dtls.ClientOption{
		dtls.WithServerName(config.ServerName),
		dtls.WithConnectionID(dtls.OnlySendCIDGenerator(), dtls.CIDPathMigrationRRC),
		// The check is made here and not by pion, which has no name to check for an IP address.
		dtls.WithInsecureSkipVerify(true),
		dtls.WithVerifyPeerCertificate(func(chain [][]byte, _ [][]*x509.Certificate) error {
			untrusted = config.verify(chain)
			return untrusted
		}),
	}
	for _, option := range sharedOptions(config.KeyLog) {
		options = append(options, option)
	}
	conn, err := dtls.DetachedClient(net.UDPAddrFromAddrPort(remote), options...)
	if err != nil {
		socket.Close()
		return nil, err
	}
	c := &client{Conn: socket, association: association{conn: conn}, path: udpio.Path{Remote: remote}}
	if err := c.handshake(ctx); err != nil {
		c.Close()
		if untrusted != nil {
			return nil, fmt.Errorf("%w: %w", ErrUntrusted, untrusted)
		}
		return nil, err
	}
	return c, nil
}

func (config ClientConfig) verify(chain [][]byte) error {
	if len(chain) == 0 || config.ServerName == "" {
		return errors.New("there is no certificate, or no name to look for in it")
	}
	options := x509.VerifyOptions{DNSName: config.ServerName, Roots: config.Roots, Intermediates: x509.NewCertPool()}
	var leaf *x509.Certificate
	for _, raw := range slices.Backward(chain) {
		var err error
		if leaf, err = x509.ParseCertificate(raw); err != nil {
			return err
		}
		options.Intermediates.AddCert(leaf)
	}
	_, err := leaf.Verify(options)
	return err
}

func (c *client) handshake(ctx context.Context) error {
	done := make(chan struct{})
	var resender sync.WaitGroup
	resender.Go(func() {
		for {
			select {
			case <-c.conn.EventReady():
				_, _ = c.drive(func() error { return nil })
			case <-ctx.Done():
				c.Conn.Close() // which ends the read below
				return
			case <-done:
				return
			}
		}
	})
	established, err := c.drive(func() error { return c.conn.Start(context.WithoutCancel(ctx)) })
	for !established && err == nil {
		established, err = c.receive()
	}
	close(done)
	resender.Wait()
	return cmp.Or(ctx.Err(), err)
}

// drive makes calls on the association, and sends what they produce.
func (c *client) drive(calls func() error) (established bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	err = calls()
	c.drain(
		func(_ netip.AddrPort, data []byte) { c.out.Add(c.path, data) },
		func(data []byte) { c.received = append(c.received, udpio.Datagram{Path: c.path, Data: data}) },
	)
	if c.out.Len() > 0 {
		err = cmp.Or(err, c.Conn.Write(&c.out))
	}
	return c.established, cmp.Or(c.err, err)
}

func (c *client) receive() (established bool, err error) {
	datagrams, err := c.Conn.Read()
	if err != nil {
		return false, err
	}
	return c.drive(func() error {
		for _, datagram := range datagrams {
			if err := c.conn.HandleDatagram(datagram.Data, nil); err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *client) Read() ([]udpio.Datagram, error) {
	for c.received = c.received[:0]; len(c.received) == 0; {
		if c.ended {
			return nil, net.ErrClosed
		}
		_, err := c.receive()
		c.ended = err != nil
	}
	return c.received, nil
}

func (c *client) Write(batch *udpio.Batch) error {
	defer batch.Reset()
	_, err := c.drive(func() error {
		for datagram := range batch.All() {
			if _, err := c.conn.Write(datagram.Data); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return net.ErrClosed
	}
	return nil
}

// Close tells the server, so that it can forget the association at once.
func (c *client) Close() error {
	_, _ = c.drive(c.conn.Close)
	return c.Conn.Close()
}
