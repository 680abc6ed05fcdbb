package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAClientsKeyIsNeverReplaced(t *testing.T) {
	dir := t.TempDir()
	keyPath := filepath.Join(ClientDir(dir, "hall"), KeyFile)
	_, first := IssueClient(dir, "hall", time.Hour)
	key, _ := os.ReadFile(keyPath)
	_, second := IssueClient(dir, "hall", 48*time.Hour)
	pair, err := LoadPair(filepath.Join(ClientDir(dir, "hall"), CertFile), keyPath)
	if err := errors.Join(first, second, err); err != nil || time.Until(pair.Leaf.NotAfter) < 47*time.Hour {
		t.Fatalf("it was not renewed: %v", err)
	}
	if err := os.Remove(filepath.Join(ClientDir(dir, "hall"), CertFile)); err != nil {
		t.Fatal(err)
	}
	_, err = IssueClient(dir, "hall", time.Hour)
	if kept, _ := os.ReadFile(keyPath); err == nil || !bytes.Equal(kept, key) {
		t.Errorf("the key has changed, or a stray one was taken: %v", err)
	}
}

func TestRefusesBadUsers(t *testing.T) {
	for _, user := range []string{"", ".", "..", "../a", "a/b", `a\b`, "a\n", "\xff", strings.Repeat("a", 65)} {
		if _, err := IssueClient(t.TempDir(), user, time.Hour); !errors.Is(err, ErrBadUser) {
			t.Errorf("%q: %v", user, err)
		}
	}
}

func TestClientNameSaysWhatIsWrong(t *testing.T) {
	signed := func(name string, issuer *tls.Certificate, authority bool, usage ...x509.ExtKeyUsage) *tls.Certificate {
		pair, err := sign(&x509.Certificate{Subject: pkix.Name{CommonName: name}, IsCA: authority, ExtKeyUsage: usage}, nil, time.Hour, issuer)
		if err != nil {
			t.Fatal(err)
		}
		return &pair
	}
	root := signed("root", nil, true)
	roots, middle, hall := x509.NewCertPool(), signed("middle", root, true), signed("hall", root, false, x509.ExtKeyUsageClientAuth)
	roots.AddCert(root.Leaf)
	for _, tt := range []struct {
		chain      [][]byte
		later      time.Duration
		name, want string
	}{
		{chain: hall.Certificate, name: "hall"},
		{chain: append(signed("by hand", middle, false).Certificate, middle.Leaf.Raw), name: "by hand"},
		{chain: append(signed("admin", hall, false).Certificate, hall.Leaf.Raw), want: "not an authority"},
		{chain: signed("hall", nil, false).Certificate, want: "not an authority"},
		{chain: signed("hall", root, false, x509.ExtKeyUsageServerAuth).Certificate, want: "may be a server's"},
		{chain: signed("", root, false).Certificate, want: "no common name"},
		{chain: hall.Certificate, later: 2 * time.Hour, want: "expired at"},
		{chain: hall.Certificate, later: -48 * time.Hour, want: "not valid until"},
		{chain: slices.Repeat(hall.Certificate, 7), want: "a chain of 7"},
		{chain: [][]byte{{1}}, want: "cannot be read"},
	} {
		name, err := ClientName(tt.chain, roots, time.Now().Add(tt.later))
		if name != tt.name || (err == nil) != (tt.want == "") || err != nil && !strings.Contains(err.Error(), tt.want) {
			t.Errorf("got %q and %v, want %q and %q", name, err, tt.name, tt.want)
		}
	}
}
