package certs

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// The files that Issue writes.
const (
	AuthorityFile    = "ca.pem"
	AuthorityKeyFile = "ca-key.pem"
	CertFile         = "cert.pem"
	KeyFile          = "key.pem"
)

const (
	authorityLife = 20 * 365 * 24 * time.Hour
	// backdate forgives a device whose clock is in the wrong time zone.
	backdate = 24 * time.Hour
)

// ErrBadHost is wrapped by the error for a host that no certificate can name.
var ErrBadHost = errors.New("want a host name or an IP address, with no port")

var hostName = regexp.MustCompile(`^(\*\.)?([\w-]{1,63}\.)*[\w-]{1,63}$`)

// Issue writes a broker's certificate for hosts, and its key, into dir. It signs
// with the authority that is there, so that clients need no change, or else makes one.
func Issue(dir string, hosts []string, life time.Duration) (*x509.Certificate, error) {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "Pipit broker"},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if ip, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
			template.IPAddresses = append(template.IPAddresses, ip.Unmap().AsSlice())
		} else if name := strings.TrimSuffix(host, "."); hostName.MatchString(name) {
			template.DNSNames = append(template.DNSNames, name)
		} else {
			return nil, fmt.Errorf("host %q: %w", host, ErrBadHost)
		}
	}
	authority, err := authorityIn(dir)
	if err != nil {
		return nil, err
	}
	if _, err := issuedIn(dir, authority.Leaf); err != nil {
		return nil, err
	}
	pair, err := sign(template, nil, life, &authority)
	if err != nil {
		return nil, err
	}
	return pair.Leaf, save(pair, filepath.Join(dir, CertFile), filepath.Join(dir, KeyFile))
}

func authorityIn(dir string) (tls.Certificate, error) {
	certPath, keyPath := filepath.Join(dir, AuthorityFile), filepath.Join(dir, AuthorityKeyFile)
	if exists(certPath) || exists(keyPath) {
		authority, err := LoadPair(certPath, keyPath)
		if err == nil && time.Now().After(authority.Leaf.NotAfter) {
			err = errors.New("it has expired")
		}
		if err != nil {
			err = fmt.Errorf("cannot sign with the authority in %s: %w: put its files back, or use another folder", dir, err)
		}
		return authority, err
	}
	if _, err := issuedIn(dir, nil); err != nil {
		return tls.Certificate{}, err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return tls.Certificate{}, err
	}
	authority, err := sign(&x509.Certificate{
		Subject:  pkix.Name{CommonName: "Pipit local authority " + rand.Text()[:8]},
		KeyUsage: x509.KeyUsageCertSign,
		IsCA:     true, MaxPathLenZero: true,
	}, nil, authorityLife, nil)
	if err != nil {
		return authority, err
	}
	return authority, save(authority, certPath, keyPath)
}

// issuedIn returns the certificate in dir, or nil. Its error protects a certificate
// or key that came from somewhere else.
func issuedIn(dir string, authority *x509.Certificate) (*tls.Certificate, error) {
	certPath, keyPath := filepath.Join(dir, CertFile), filepath.Join(dir, KeyFile)
	if !exists(certPath) && !exists(keyPath) {
		return nil, nil
	}
	if old, err := LoadPair(certPath, keyPath); err == nil && authority != nil && old.Leaf.CheckSignatureFrom(authority) == nil {
		return &old, nil
	}
	return nil, fmt.Errorf("%s holds a %s or %s that its authority did not issue: move them away, or use another folder", dir, CertFile, KeyFile)
}

// sign makes a certificate, for a new key if none is given, and self-signed if there is no issuer.
func sign(template *x509.Certificate, key crypto.Signer, life time.Duration, issuer *tls.Certificate) (_ tls.Certificate, err error) {
	if key == nil {
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader) // the curve that every device's TLS library has
	}
	if err != nil {
		return tls.Certificate{}, err
	}
	template.BasicConstraintsValid = true
	template.NotBefore, template.NotAfter = time.Now().Add(-backdate), time.Now().Add(life)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	if template.NotAfter.After(issuer.Leaf.NotAfter) {
		template.NotAfter = issuer.Leaf.NotAfter
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

func save(pair tls.Certificate, certPath, keyPath string) error {
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	if err != nil {
		return err
	}
	if err := os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600); err != nil {
		return err
	}
	return saveCertificate(pair, certPath)
}

func saveCertificate(pair tls.Certificate, path string) error {
	return os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Leaf.Raw}), 0o644)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
