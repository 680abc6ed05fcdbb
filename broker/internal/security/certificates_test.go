package security

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

var certifiedFronts = []string{"dtls", "mqtts", "mqtt-wss"}

func takeCertificates(c *broker.Config) {
	c.TLSClientCA = strings.TrimSuffix(c.TLSCert, "cert.pem") + "ca.pem"
}

// dialWith shows the certificates, and returns nil if the broker refuses.
func (s *site) dialWith(front string, g greeting, own ...tls.Certificate) visitor {
	if front != "dtls" {
		return dialMQTT(socket{s.mqttStream(front, own...), s}, g)
	}
	config := s.encrypted(s.Addrs().DTLS)
	config.User, config.Password, config.TLS = g.user, g.password, &tls.Config{Certificates: own}
	c, err := client.Dial(testbroker.Context(s.t), config)
	if errors.Is(err, client.ErrDenied) {
		return nil
	}
	must(s.t, err)
	s.t.Cleanup(c.Abort)
	return nativeVisitor{c, s}
}

func TestACertificateLogsInAsItsUserWhateverTheGreetingSays(t *testing.T) {
	for _, front := range certifiedFronts {
		t.Run(front, func(t *testing.T) {
			s := start(t, "user guest\n"+passwordLine+noSecret, takeCertificates)
			must(t, s.admin.Subscribe(testbroker.Context(t), "tag/#"))
			own := s.certs.Client(t, "guest", time.Hour).Pair
			for _, g := range []greeting{{}, {user: "admin", password: password}, {user: "guest", password: "wrong"}} {
				s.dialWith(front, g, own).publish(secret)
				s.dialWith(front, g, own).publish(open)
				if m := testbroker.Take(t, s.admin, 1)[0]; m.Topic != open {
					t.Fatalf("as %+v it published to %s", g, m.Topic)
				}
			}
			if s.dialWith(front, greeting{user: "guest", password: password}) == nil {
				t.Error("a password no longer does")
			}
			if s.dialWith(front, greeting{user: "guest"}) != nil {
				t.Error("a name alone was let in")
			}
		})
	}
}

func TestABadCertificateIsRefusedEvenWithAGoodPassword(t *testing.T) {
	for _, front := range certifiedFronts {
		t.Run(front, func(t *testing.T) {
			var log strings.Builder
			s := start(t, guests(allowAll), takeCertificates, func(c *broker.Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
			bad := map[string]tls.Certificate{
				"nobody":           s.certs.Client(t, "nobody", time.Hour).Pair,
				"expired at":       s.certs.Client(t, "guest", -time.Hour).Pair,
				"not an authority": certstest.New(t, "a").Client(t, "guest", time.Hour).Pair,
				"the broker's own": s.certs.Pair,
			}
			for want, own := range bad {
				if s.dialWith(front, greeting{user: "guest", password: password}, own) != nil {
					t.Errorf("%s: it was let in", want)
				}
			}
			s.Stop()
			for want := range bad {
				if !strings.Contains(log.String(), want) {
					t.Errorf("the log lacks %q:\n%s", want, &log)
				}
			}
		})
	}
}

func TestACertificateIsNoLoginWithoutItsKeyOrTheSetting(t *testing.T) {
	s := start(t, "user guest\n"+passwordLine+allowAll)
	for _, front := range certifiedFronts {
		if s.dialWith(front, greeting{}, s.certs.Client(t, "guest", time.Hour).Pair) != nil {
			t.Errorf("%s took a certificate", front)
		}
	}

	s = start(t, "user guest\n"+passwordLine+allowAll, takeCertificates)
	copied := s.certs.Client(t, "guest", time.Hour).Pair
	copied.PrivateKey = s.certs.Client(t, "other", time.Hour).Pair.PrivateKey
	conn := s.mqttStream("mqtts", copied)
	_, _ = conn.Write(oneShot(t, "", "")) // the read shows a failure
	if n, err := conn.Read(make([]byte, 4)); err == nil {
		t.Errorf("TLS answered with %d bytes", n)
	}
	config := s.encrypted(s.Addrs().DTLS)
	first := make(chan client.Event, 100)
	config.TLS, config.OnEvent = &tls.Config{Certificates: []tls.Certificate{copied}}, func(e client.Event) { first <- e }
	c, err := client.New(config)
	must(t, err)
	defer c.Abort()
	if e := <-first; e.Kind != client.Disconnected {
		t.Errorf("DTLS: %v", e.Kind)
	}
}

func TestAReloadChangesTheClientsAuthorities(t *testing.T) {
	s := start(t, "user guest\n"+passwordLine+allowAll, takeCertificates)
	next := certstest.New(t, "a")
	old, renewed := s.certs.Client(t, "guest", time.Hour).Pair, next.Client(t, "guest", time.Hour).Pair
	resuming := &tls.Config{RootCAs: s.certs.Roots, ServerName: "localhost", Certificates: []tls.Certificate{old}, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	resume := func() visitor {
		return dialMQTT(socket{tls.Client(s.socket("tcp", s.Addrs().MQTTS).Conn, resuming), s}, greeting{})
	}

	must(t, os.WriteFile(s.certs.AuthorityFile, []byte("half a file"), 0o600))
	if err := s.Reload(); err == nil || resume() == nil || resume() == nil {
		t.Fatalf("a bad file did not leave the old authority in force: %v", err)
	}
	must(t, os.Rename(next.AuthorityFile, s.certs.AuthorityFile))
	must(t, s.Reload())
	for _, front := range certifiedFronts {
		if s.dialWith(front, greeting{}, old) != nil || s.dialWith(front, greeting{}, renewed) == nil {
			t.Errorf("%s goes by the old authority", front)
		}
	}
	if resume() != nil {
		t.Error("a resumed session outlived its authority")
	}
}
