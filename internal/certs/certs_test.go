package certs

import (
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func issue(t *testing.T, dir string, hosts ...string) *x509.Certificate {
	t.Helper()
	certificate, err := Issue(dir, hosts, time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	return certificate
}

func TestRenewalKeepsTheAuthority(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	issue(t, dir, "old.example")
	roots, err := LoadPool(filepath.Join(dir, AuthorityFile))
	if err != nil {
		t.Fatal(err)
	}
	issue(t, dir, "broker.example.", "127.0.0.1", "[::1]")
	pair, err := LoadPair(filepath.Join(dir, CertFile), filepath.Join(dir, KeyFile))
	if err != nil {
		t.Fatal(err)
	}
	for host, want := range map[string]bool{"broker.example": true, "127.0.0.1": true, "::1": true, "old.example": false} {
		if _, err := pair.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host}); (err == nil) != want {
			t.Errorf("%s: %v", host, err)
		}
	}
	for _, name := range []string{KeyFile, AuthorityKeyFile} {
		if info, _ := os.Stat(filepath.Join(dir, name)); runtime.GOOS != "windows" && info.Mode() != 0o600 {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}
}

func TestNeverReplacesOthersFiles(t *testing.T) {
	for _, name := range []string{AuthorityFile, AuthorityKeyFile, CertFile, KeyFile} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, name), []byte("precious"), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := Issue(dir, []string{"a"}, time.Hour)
		content, _ := os.ReadFile(filepath.Join(dir, name))
		if files, _ := os.ReadDir(dir); err == nil || string(content) != "precious" || len(files) != 1 {
			t.Errorf("%s: got %v, %q, %v", name, err, content, files)
		}
	}
}

func TestRefusesBadHosts(t *testing.T) {
	for _, host := range []string{"", "a:50002", "pipits://a", "a b", "a,b", "a..b"} {
		if _, err := Issue(t.TempDir(), []string{host}, time.Hour); !errors.Is(err, ErrBadHost) {
			t.Errorf("%q: %v", host, err)
		}
	}
}

func TestLoadsAsPeopleSaveIt(t *testing.T) {
	dir := t.TempDir()
	certificate := issue(t, dir, "a")
	plain, _ := os.ReadFile(filepath.Join(dir, CertFile))
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(plain)
	want := x509.NewCertPool()
	want.AddCert(certificate)
	for name, content := range map[string]string{
		"mark": "\ufeff" + string(plain), "UTF-16": string(utf16), "DER": string(certificate.Raw),
		"pasted": "  " + strings.ReplaceAll(string(plain), "\n", " \r\n  "),
	} {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := LoadPool(path); err != nil || !got.Equal(want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := LoadPool(filepath.Join(dir, KeyFile)); err == nil {
		t.Error("a key passed for a certificate")
	}
}
