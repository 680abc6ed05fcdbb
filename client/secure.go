package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/dtlsio"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

const (
	defaultEncryptedPort = "50002"
	// A DTLS handshake gets handshakeTimeout, and more after each round of
	// failures, so that both a dead broker and a very slow link are got past.
	handshakeTimeout = 2 * time.Second
	timeoutDoublings = 3
)

var errCleartext = errors.New("the password would cross the network in the clear")

// checkAddress refuses at once what it can judge without resolving a name.
func (c *Config) checkAddress(written string) error {
	a, err := parseAddress(written)
	if ip, notIP := netip.ParseAddr(a.host); err == nil && notIP == nil {
		return c.checkCleartext(a, ip)
	}
	return err
}

// checkCleartext goes by the IP address, as a name may stand for any machine.
func (c *Config) checkCleartext(a address, ip netip.Addr) error {
	if ip = ip.Unmap(); c.Password == "" || a.encrypted || c.AllowCleartextPassword || ip.IsLoopback() || ip.IsUnspecified() {
		return nil
	}
	return fmt.Errorf("%w to %s: use pipits://, or %s", errCleartext, a.host, c.field("AllowCleartextPassword"))
}

// checkTLS refuses what would be unsafe to ignore.
func (c *Config) checkTLS() error {
	if t := c.TLS; t != nil && (t.VerifyConnection != nil || t.GetClientCertificate != nil || t.MinVersion > tls.VersionTLS12) {
		return fmt.Errorf("%s is for DTLS 1.2: leave out VerifyConnection, GetClientCertificate and a higher MinVersion", c.field("TLS"))
	}
	return nil
}

func (c *Config) tlsFor(host string) *tls.Config {
	t := cmp.Or(c.TLS.Clone(), &tls.Config{})
	t.ServerName, t.RootCAs = cmp.Or(t.ServerName, host), cmp.Or(c.RootCAs, t.RootCAs)
	if c.KeyLog != nil {
		t.KeyLogWriter = c.KeyLog
	}
	return t
}

// encrypt puts DTLS on a new socket, or else closes it.
func (c *Client) encrypt(ctx context.Context, socket udpio.Conn, a address, remote netip.AddrPort, round int) (_ udpio.Conn, maxPacket int, err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout<<min(round, timeoutDoublings))
	defer cancel()
	config := c.config.tlsFor(a.host)
	socket, err = dtlsio.Client(ctx, socket, remote, config)
	switch {
	case err == nil:
		return socket, dtlsio.MaxPayload, nil
	case ctx.Err() != nil:
		return nil, 0, fmt.Errorf("%w from port %d of %s to a DTLS handshake", ErrNoAnswer, a.port, a.host)
	case errors.Is(err, dtlsio.ErrUntrusted) && config.RootCAs == nil:
		return nil, 0, fmt.Errorf("%w: give the authority that signed it with %s", err, c.config.field("RootCAs"))
	}
	return nil, 0, err
}
