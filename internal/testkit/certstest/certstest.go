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

// Client issues a user's certificate under the set's authority. A life below zero has ended.
func (s Set) Client(t testing.TB, user string, life time.Duration) Set {
	t.Helper()
	dir := filepath.Dir(s.AuthorityFile)
	s.CertFile, s.KeyFile = filepath.Join(certs.ClientDir(dir, user), certs.CertFile), filepath.Join(certs.ClientDir(dir, user), certs.KeyFile)
	_, err := certs.IssueClient(dir, user, life)
	if err == nil {
		s.Pair, err = certs.LoadPair(s.CertFile, s.KeyFile)
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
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
