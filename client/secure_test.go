package client_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestTLSConfigDecidesWhomToBelieve(t *testing.T) {
	const name = "broker.example"
	set := certstest.New(t, name)
	b := testbroker.Start(t, broker.Config{DTLS: testbroker.AnyPort, TLSCert: set.CertFile, TLSKey: set.KeyFile})
	pinned := func([][]byte, [][]*x509.Certificate) error { return errors.New("not the pinned one") }
	future := func() time.Time { return time.Now().AddDate(100, 0, 0) }
	for _, tt := range []struct {
		tls  *tls.Config
		want string // empty if it connects
	}{
		{&tls.Config{RootCAs: set.Roots, ServerName: name}, ""},
		{&tls.Config{InsecureSkipVerify: true}, ""},
		{&tls.Config{RootCAs: set.Roots}, "127.0.0.1"},
		{&tls.Config{ServerName: name}, "with Config.RootCAs"},
		{&tls.Config{RootCAs: set.Roots, ServerName: name, Time: future}, "expired"},
		{&tls.Config{InsecureSkipVerify: true, VerifyPeerCertificate: pinned}, "not the pinned one"},
		{&tls.Config{MinVersion: tls.VersionTLS13}, "Config.TLS"},
	} {
		ctx, cancel := context.WithCancel(testbroker.Context(t))
		c, err := client.Dial(ctx, client.Config{Broker: "pipits://" + b.Addrs().DTLS, TLS: tt.tls, OnEvent: func(e client.Event) {
			if e.Err != nil {
				cancel()
			}
		}})
		if cancel(); err == nil {
			must(t, c.Close())
		}
		if (err == nil) != (tt.want == "") || err != nil && !strings.Contains(err.Error(), tt.want) {
			t.Errorf("got %v, want %q", err, tt.want)
		}
	}
}
