package broker_test

import (
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestATLSConfigServesBothListeners(t *testing.T) {
	wanted, other := certstest.New(t, "localhost"), certstest.New(t, "other.invalid")
	for name, config := range map[string]*tls.Config{
		"Certificates": {Certificates: []tls.Certificate{other.Pair, wanted.Pair}},
		"GetCertificate": {GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if hello.ServerName != "localhost" {
				return nil, errors.New("no such host")
			}
			return &wanted.Pair, nil
		}},
	} {
		t.Run(name, func(t *testing.T) {
			var secrets strings.Builder
			config.KeyLogWriter = &secrets
			b := testbroker.Start(t, broker.Config{DTLS: testbroker.AnyPort, MQTTS: testbroker.AnyPort, TLS: config})
			_, port, err := net.SplitHostPort(b.Addrs().DTLS)
			must(t, err)
			b.Client(client.Config{Broker: "pipits://localhost:" + port, RootCAs: wanted.Roots})
			conn, err := tls.Dial("tcp", b.Addrs().MQTTS, &tls.Config{ServerName: "localhost", RootCAs: wanted.Roots})
			must(t, err)
			conn.Close()
			must(t, b.Reload())
			if b.Stop(); !strings.Contains(secrets.String(), "CLIENT_RANDOM") || !strings.Contains(secrets.String(), "SERVER_TRAFFIC_SECRET") {
				t.Errorf("the key log lacks a session: %q", &secrets)
			}
		})
	}
}

func TestATLSConfigThatCannotHoldIsRefused(t *testing.T) {
	const free = testbroker.AnyPort
	pair := []tls.Certificate{{}}
	mutual := &tls.Config{Certificates: pair, ClientAuth: tls.RequireAndVerifyClientCert}
	must(t, broker.Config{MQTTS: free, TLS: mutual}.Check())
	for want, config := range map[string]broker.Config{
		"encrypts nothing":        {TLS: mutual},
		"one or the other":        {MQTTS: free, TLS: mutual, TLSCert: "cert.pem"},
		"has no certificate":      {MQTTS: free, TLS: &tls.Config{}},
		"client's certificate":    {DTLS: free, TLS: mutual},
		"later version":           {DTLS: free, TLS: &tls.Config{Certificates: pair, MinVersion: tls.VersionTLS13}},
		"give Config.Users":       {MQTTS: free, TLS: mutual, TLSClientCA: "ca.pem"},
		"for encrypted listeners": {MQTTWS: free, Users: "users", TLSClientCA: "ca.pem"},
		"the place of ClientAuth": {MQTTWSS: free, TLS: mutual, Users: "users", TLSClientCA: "ca.pem"},
		"Config.MQTTWSS needs":    {MQTTWSS: free},
		"lets no page in":         {MQTTWSOrigins: []string{"http://a"}},
		"no path or wildcard":     {MQTTWS: free, MQTTWSOrigins: []string{"*"}},
		"Verify":                  {DTLS: free, TLS: &tls.Config{Certificates: pair, VerifyConnection: func(tls.ConnectionState) error { return nil }}},
	} {
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestATLSConfigReachesNATS(t *testing.T) {
	set := certstest.New(t, "127.0.0.1")
	nats, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true,
		TLSConfig: &tls.Config{Certificates: []tls.Certificate{set.Pair}}, TLSTimeout: 60,
	})
	must(t, err)
	nats.Start()
	defer nats.WaitForShutdown()
	defer nats.Shutdown()
	if !nats.ReadyForConnections(time.Minute) {
		t.Fatal("NATS does not start")
	}
	b, err := broker.Listen(broker.Config{Listen: testbroker.AnyPort, NATS: broker.NATS{URL: nats.ClientURL(), TLS: &tls.Config{RootCAs: set.Roots}}})
	must(t, err)
	must(t, b.Close())
}
