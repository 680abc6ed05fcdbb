// Package certstest makes certificates for tests.
package certstest

import (
	"crypto/tls"
	"crypto/x509"
	"path/filepath"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/certs"
)

// Set is a new authority and a certificate that it issued, as files and loaded.
type Set struct {
	AuthorityFile, CertFile, KeyFile string

	Roots *x509.CertPool
	Pair  tls.Certificate
}

// New issues a certificate for hosts.
func New(t testing.TB, hosts ...string) Set {
	t.Helper()
	dir := t.TempDir()
	set := Set{
		AuthorityFile: filepath.Join(dir, certs.AuthorityFile),
		CertFile:      filepath.Join(dir, certs.CertFile),
		KeyFile:       filepath.Join(dir, certs.KeyFile),
	}
	_, err := certs.Issue(dir, hosts, 24*time.Hour)
	if err == nil {
		set.Roots, err = certs.LoadPool(set.AuthorityFile)
	}
	if err == nil {
		set.Pair, err = certs.LoadPair(set.CertFile, set.KeyFile)
	}
	if err != nil {
		t.Fatal(err)
	}
	return set
}
