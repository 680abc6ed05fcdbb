package certs

import (
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/internal/text"
)

const (
	// maxCommonName is ub-common-name in RFC 5280.
	maxCommonName = 64
	// maxChain and maxRSABits bound the work that a stranger's certificates can cause.
	maxChain, maxRSABits = 6, 8192
)

// ErrBadUser is wrapped by the error for a user that IssueClient cannot name.
var ErrBadUser = errors.New(`want 1 to 64 printable characters that can name a folder, with no / or \`)

// ClientDir is the folder in dir that holds a user's CertFile and KeyFile.
func ClientDir(dir, user string) string { return filepath.Join(dir, "clients", user) }

// CheckUser says whether IssueClient takes a name.
func CheckUser(user string) error {
	if !filepath.IsLocal(user) || user == "." || strings.ContainsAny(user, `/\`) || text.Escape(user) != user || utf8.RuneCountInString(user) > maxCommonName {
		return fmt.Errorf("user %q: %w", user, ErrBadUser)
	}
	return nil
}

// IssueClient writes a certificate that logs a client in as user, signed as by Issue.
// If the user has one already, it is renewed for the same key.
func IssueClient(dir, user string, life time.Duration) (*x509.Certificate, error) {
	if err := CheckUser(user); err != nil {
		return nil, err
	}
	authority, err := authorityIn(dir)
	if err != nil {
		return nil, err
	}
	dir = ClientDir(dir, user)
	old, err := issuedIn(dir, authority.Leaf)
	if err != nil {
		return nil, err
	}
	var key crypto.Signer
	if old != nil {
		if name := old.Leaf.Subject.CommonName; name != user { // as where file names ignore case
			return nil, fmt.Errorf("%s holds the certificate of %q: move it away", dir, name)
		}
		key, _ = old.PrivateKey.(crypto.Signer)
	}
	pair, err := sign(&x509.Certificate{
		Subject:     pkix.Name{CommonName: user},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}, key, life, &authority)
	if err != nil {
		return nil, err
	}
	if old != nil {
		return pair.Leaf, saveCertificate(pair, filepath.Join(dir, CertFile))
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	return pair.Leaf, save(pair, filepath.Join(dir, CertFile), filepath.Join(dir, KeyFile))
}

// ClientName verifies what a client has shown, its own certificate first, and returns
// the common name. That the client holds the key is for the handshake to prove.
func ClientName(chain [][]byte, roots *x509.CertPool, now time.Time) (string, error) {
	parsed, err := parseChain(chain)
	if err != nil {
		return "", fmt.Errorf("the client's certificate cannot be read: %w", err)
	}
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), CurrentTime: now, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	for _, intermediate := range parsed[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	leaf := parsed[0]
	name := leaf.Subject.CommonName
	if _, err := leaf.Verify(options); err != nil {
		return "", fmt.Errorf("the client's certificate for %.64q %s", name, fault(leaf, now, err))
	}
	if name == "" {
		return "", errors.New("the client's certificate has no common name, which must be its user")
	}
	return name, nil
}

func parseChain(chain [][]byte) (parsed []*x509.Certificate, err error) {
	if len(chain) == 0 || len(chain) > maxChain {
		return nil, fmt.Errorf("it is a chain of %d, and not of 1 to %d", len(chain), maxChain)
	}
	for _, der := range chain {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, err
		}
		if key, ok := certificate.PublicKey.(*rsa.PublicKey); ok && key.N.BitLen() > maxRSABits {
			return nil, fmt.Errorf("it has an RSA key of over %d bits", maxRSABits)
		}
		parsed = append(parsed, certificate)
	}
	return parsed, nil
}

// fault puts the usual reasons for a failed check into an operator's words.
func fault(leaf *x509.Certificate, now time.Time, err error) string {
	invalid, _ := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case now.After(leaf.NotAfter):
		return "expired at " + leaf.NotAfter.Format(time.RFC3339) + ": renew it"
	case now.Before(leaf.NotBefore):
		return "is not valid until " + leaf.NotBefore.Format(time.RFC3339) + ": check the broker's clock"
	case invalid.Reason == x509.IncompatibleUsage:
		return "is not for clients, and may be a server's: pipit cert --client makes one"
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return fmt.Sprintf("is from %.64q, which is not an authority that the broker trusts for clients", leaf.Issuer.CommonName)
	}
	return fmt.Sprintf("is not valid: %.200s", text.Escape(err.Error()))
}
