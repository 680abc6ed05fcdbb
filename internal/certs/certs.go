// Package certs owns certificates on disk: making a local authority and the
// certificates of a broker and its clients, loading them, and checking a client's.
// It knows no protocol.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/pipit-iot/pipit/internal/text"
)

const maxFileSize = 4 << 20

// LoadPool reads the authorities to trust from a PEM or DER file.
func LoadPool(path string) (*x509.CertPool, error) {
	content, err := read(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if certificate, err := x509.ParseCertificate(content); err == nil {
		pool.AddCert(certificate)
		return pool, nil
	}
	if pool.AppendCertsFromPEM(tidy(content)) {
		return pool, nil
	}
	return nil, fmt.Errorf("%s holds no certificate: want a file such as the %s of pipit cert", path, AuthorityFile)
}

// LoadPair reads a certificate chain and its private key from PEM files.
func LoadPair(certPath, keyPath string) (tls.Certificate, error) {
	chain, certErr := read(certPath)
	key, keyErr := read(keyPath)
	if err := errors.Join(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(tidy(chain), tidy(key))
	if err != nil {
		return pair, fmt.Errorf("certificate %s with key %s: %w", certPath, keyPath, err)
	}
	return pair, nil
}

// OpenKeyLog returns a writer that appends sessions' secrets to a private file,
// for Wireshark. It opens the file for each line, so there is nothing to close.
func OpenKeyLog(path string) (io.Writer, error) {
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		return keyLog(path), nil // opening it would wait for a reader
	}
	if _, err := keyLog(path).Write(nil); err != nil {
		return nil, fmt.Errorf("key log: %w", err)
	}
	return keyLog(path), nil
}

type keyLog string

func (path keyLog) Write(line []byte) (int, error) {
	file, err := os.OpenFile(string(path), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return 0, err
	}
	n, err := file.Write(line)
	return n, errors.Join(err, file.Close())
}

func read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxFileSize))
}

// tidy undoes what editors and pasting do to PEM: encodings, line ends, indents.
func tidy(content []byte) (pem []byte) {
	decoded, _ := io.ReadAll(text.NewReader(bytes.NewReader(content))) // memory does not fail
	for line := range bytes.FieldsFuncSeq(decoded, func(r rune) bool { return r == '\n' || r == '\r' }) {
		pem = append(append(pem, bytes.TrimSpace(line)...), '\n')
	}
	return pem
}
