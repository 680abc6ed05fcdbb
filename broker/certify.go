package broker

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/certs"
)

// A handshake only collects a client's certificate, which is verified at each login.
// So a refused client is told why, and a resumed TLS session or a long-lived DTLS
// association outlasts neither its certificate nor a reload.

func (b *Broker) loadClientCAs() error {
	if b.config.TLSClientCA == "" {
		return nil
	}
	pool, err := certs.LoadPool(b.config.TLSClientCA)
	if err != nil {
		return fmt.Errorf("Config.TLSClientCA: %w", err)
	}
	b.secrets.clientCAs.Store(pool)
	return nil
}

// askCertificates names the authorities of the moment to each client, so that a
// browser offers its user no other certificate.
func (b *Broker) askCertificates(config *tls.Config) *tls.Config {
	if b.config.TLSClientCA != "" {
		config.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
			asking := config.Clone()
			asking.ClientAuth, asking.ClientCAs = tls.RequestClientCert, b.secrets.clientCAs.Load()
			return asking, nil
		}
	}
	return config
}

// certifier returns what turns a front's certificates into logins, or nil if none are taken.
func (b *Broker) certifier(front string) func(chain [][]byte, login *route.Login) error {
	if b.config.TLSClientCA == "" {
		return nil
	}
	return func(chain [][]byte, login *route.Login) error {
		user, err := b.clientName(chain)
		if err != nil {
			b.monitor.Refused(route.Denied)
			b.log.Warn("turned away", "front", front, "from", login.Remote, "reason", route.Denied.String(), "detail", err.Error())
			return route.AsRefusal(err, route.Denied)
		}
		*login = route.Login{User: user, Certified: true, Remote: login.Remote}
		return nil
	}
}

func (b *Broker) clientName(chain [][]byte) (string, error) {
	// One made by hand often does not say that it is for a server.
	if own := b.secrets.certificate.Load(); own != nil && bytes.Equal(chain[0], own.Certificate[0]) {
		return "", errors.New("the client's certificate is the broker's own: pipit cert --client makes one for a client")
	}
	return certs.ClientName(chain, b.secrets.clientCAs.Load(), time.Now())
}
