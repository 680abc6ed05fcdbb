package broker

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/auth"
	"github.com/pipit-iot/pipit/internal/certs"
)

// secrets are the users and the certificates, which can change while the broker runs.
type secrets struct {
	reloading   sync.Mutex
	policy      *auth.Policy
	certificate atomic.Pointer[tls.Certificate]
	clientCAs   atomic.Pointer[x509.CertPool]
}

func (b *Broker) loadSecrets() error {
	c := b.config
	if c.TLSCert != "" {
		b.monitor.WatchCertificate(func() time.Time { return b.secrets.certificate.Load().Leaf.NotAfter })
	}
	if c.Users != "" && c.AllowAnonymous {
		b.log.Warn("Config.AllowAnonymous has no effect: the users file's anonymous entry decides")
	}
	users, certificate := b.loadUsers(), b.loadCertificate()
	if certificate != nil {
		certificate = fmt.Errorf("Config.TLSCert and Config.TLSKey: %w", certificate)
	}
	return errors.Join(users, certificate, b.loadClientCAs())
}

// Reload reads the users file, the certificate and the clients' authorities again, and
// closes the connections that have lost a right that they use. What cannot be read stays
// as it was, and is logged as well as returned.
func (b *Broker) Reload() error {
	b.secrets.reloading.Lock()
	defer b.secrets.reloading.Unlock()
	err := errors.Join(b.loadUsers(), b.loadCertificate(), b.loadClientCAs())
	if b.monitor.Reloaded(err); err != nil {
		b.log.Error("reload failed: what was read before stays in force", "cause", err)
	} else {
		b.log.Info("reloaded")
	}
	return err
}

func (b *Broker) loadUsers() error {
	if b.config.Users == "" {
		return nil
	}
	load := auth.Load
	if b.secrets.policy != nil {
		load = b.secrets.policy.Reload
	}
	policy, err := load(b.config.Users)
	if err != nil {
		return err
	}
	b.warnIfExposed(b.config.Users)
	if policy.Len() == 0 {
		b.log.Warn("the users file lets nobody in: pipit user add makes an entry", "file", b.config.Users)
	}
	b.secrets.policy = policy
	b.router.SetPolicy(time.Now(), policy)
	return nil
}

func (b *Broker) loadCertificate() error {
	if b.config.TLSCert == "" {
		return nil
	}
	pair, err := certs.LoadPair(b.config.TLSCert, b.config.TLSKey)
	if err != nil {
		return err
	}
	b.warnIfExposed(b.config.TLSKey)
	const notice = 30 * 24 * time.Hour
	if time.Until(pair.Leaf.NotAfter) < notice {
		b.log.Warn("the certificate has expired or soon will: renew it, and reload", "file", b.config.TLSCert, "until", pair.Leaf.NotAfter)
	}
	b.secrets.certificate.Store(&pair)
	return nil
}

// tlsConfig is the embedder's, or one that follows the certificate through reloads.
func (b *Broker) tlsConfig() *tls.Config {
	config := b.config.TLS.Clone()
	if config == nil {
		config = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return b.secrets.certificate.Load(), nil }}
	}
	config.MinVersion, config.KeyLogWriter = cmp.Or(config.MinVersion, tls.VersionTLS12), b.config.KeyLog
	return config
}

// warnIfExposed does not refuse, as container secrets are often mounted that way.
func (b *Broker) warnIfExposed(path string) {
	const others = 0o006
	if info, err := os.Stat(path); err == nil && runtime.GOOS != "windows" && info.Mode()&others != 0 {
		b.log.Warn("every user of this machine has access to a secret file: chmod 600 it", "file", path)
	}
}
