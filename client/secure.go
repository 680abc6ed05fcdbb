package client

import (
	"context"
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
	return fmt.Errorf("%w to %s: use pipits://, or --allow-cleartext-password", errCleartext, a.host)
}

// encrypt puts DTLS on a new socket, or else closes it.
func (c *Client) encrypt(ctx context.Context, socket udpio.Conn, a address, remote netip.AddrPort, round int) (_ udpio.Conn, maxPacket int, err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout<<min(round, timeoutDoublings))
	defer cancel()
	socket, err = dtlsio.Client(ctx, socket, remote, dtlsio.ClientConfig{ServerName: a.host, Roots: c.config.RootCAs, KeyLog: c.config.KeyLog})
	switch {
	case err == nil:
		return socket, dtlsio.MaxPayload, nil
	case ctx.Err() != nil:
		return nil, 0, fmt.Errorf("%w from port %d of %s to a DTLS handshake", ErrNoAnswer, a.port, a.host)
	case errors.Is(err, dtlsio.ErrUntrusted) && c.config.RootCAs == nil:
		return nil, 0, fmt.Errorf("%w: give the authority that signed it with --ca", err)
	}
	return nil, 0, err
}
