package dtlsio

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/dtls/v4"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// ErrUntrusted is wrapped by the error for a certificate that does not verify.
var ErrUntrusted = errors.New("its certificate is not trusted")

// client is the near end of one association. It writes to its socket under mu.
type client struct {
	udpio.Conn
	association
	out      udpio.Batch
	received []udpio.Datagram
	ended    bool // the reader has seen the end
}

// Client shakes hands over a socket dialled to remote, and takes the socket over
// even if that fails. Read returns net.ErrClosed once the server has hung up.
func Client(ctx context.Context, socket udpio.Conn, remote netip.AddrPort, config *tls.Config) (udpio.Conn, error) {
	var untrusted error
	options := []dtls.ClientOption{
		dtls.WithServerName(config.ServerName),
		dtls.WithConnectionID(dtls.OnlySendCIDGenerator(), dtls.CIDPathMigrationRRC),
		// The check is made here and not by pion, which has no name to check for an IP address.
		dtls.WithInsecureSkipVerify(true),
		dtls.WithVerifyPeerCertificate(func(chain [][]byte, _ [][]*x509.Certificate) error {
			untrusted = verify(config, chain)
			return untrusted
		}),
	}
	if len(config.Certificates) > 0 {
		options = append(options, dtls.WithCertificates(config.Certificates...))
	}
	for _, option := range sharedOptions(config.KeyLogWriter) {
		options = append(options, option)
	}
	conn, err := dtls.DetachedClient(net.UDPAddrFromAddrPort(remote), options...)
	if err != nil {
		socket.Close()
		return nil, err
	}
	c := &client{Conn: socket, association: association{handshake: conn, remote: remote}}
	if err := c.shakeHands(ctx); err != nil {
		c.Close()
		if untrusted != nil {
			return nil, fmt.Errorf("%w: %w", ErrUntrusted, untrusted)
		}
		return nil, err
	}
	return c, nil
}

// verify checks the server's certificates as crypto/tls does.
func verify(config *tls.Config, chain [][]byte) (err error) {
	if len(chain) == 0 || config.ServerName == "" {
		return errors.New("there is no certificate, or no name to look for in it")
	}
	options := x509.VerifyOptions{DNSName: config.ServerName, Roots: config.RootCAs, Intermediates: x509.NewCertPool()}
	if config.Time != nil {
		options.CurrentTime = config.Time()
	}
	var leaf *x509.Certificate
	for _, raw := range slices.Backward(chain) {
		if leaf, err = x509.ParseCertificate(raw); err != nil {
			return err
		}
		options.Intermediates.AddCert(leaf)
	}
	var verified [][]*x509.Certificate
	if !config.InsecureSkipVerify {
		verified, err = leaf.Verify(options)
	}
	if err == nil && config.VerifyPeerCertificate != nil {
		err = config.VerifyPeerCertificate(chain, verified)
	}
	return err
}

func (c *client) shakeHands(ctx context.Context) error {
	done := make(chan struct{})
	var resender sync.WaitGroup
	resender.Go(func() {
		for {
			select {
			case <-c.handshake.EventReady():
				_, _ = c.drive(func() { c.drain(c.send, c.deliver) })
			case <-ctx.Done():
				c.Conn.Close() // which ends the read below
				return
			case <-done:
				return
			}
		}
	})
	established, err := c.drive(func() {
		c.err = c.handshake.Start(context.WithoutCancel(ctx))
		c.drain(c.send, c.deliver)
	})
	for !established && err == nil {
		established, err = c.receive()
	}
	close(done)
	resender.Wait()
	if err = cmp.Or(ctx.Err(), err); err == nil {
		_, err = c.drive(c.startRecords) // the server's flight was the last
	}
	return err
}

// drive makes calls on the association, and sends what they produce.
func (c *client) drive(calls func()) (established bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if calls(); c.out.Len() > 0 {
		err = c.Conn.Write(&c.out)
	}
	return c.established, cmp.Or(c.err, err)
}

func (c *client) send(to netip.AddrPort, datagram []byte) {
	if datagram != nil {
		c.out.Add(udpio.Path{Remote: to}, datagram)
	}
}

func (c *client) deliver(data []byte) {
	c.received = append(c.received, udpio.Datagram{Path: udpio.Path{Remote: c.remote}, Data: data})
}

func (c *client) receive() (established bool, err error) {
	datagrams, err := c.Conn.Read()
	if err != nil {
		return false, err
	}
	now := time.Now()
	return c.drive(func() {
		for _, datagram := range datagrams {
			c.handle(now, c.remote, datagram.Data, c.send, c.deliver)
		}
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
	_, err := c.drive(func() {
		for datagram := range batch.All() {
			c.send(c.remote, c.seal(c.out.Buffer(), datagram.Data))
		}
	})
	if err != nil {
		return net.ErrClosed
	}
	return nil
}

// Close tells the server, and closes the socket.
func (c *client) Close() error {
	_, _ = c.drive(func() { c.close(c.send) })
	return c.Conn.Close()
}
