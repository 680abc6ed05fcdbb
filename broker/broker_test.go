package broker_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestCloseReleasesEverything(t *testing.T) {
	for name, running := range map[string]bool{"before Run": false, "during Run": true} {
		t.Run(name, func(t *testing.T) {
			defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
			const free = testbroker.AnyPort
			set := certstest.New(t, "127.0.0.1")
			c := broker.Config{
				Listen: free, MQTT: free, MQTTSN: free, MHP: free, Tags: free, DTLS: free, MQTTS: free, HTTP: free,
				TLSCert: set.CertFile, TLSKey: set.KeyFile, Data: t.TempDir(),
			}
			b, err := broker.Listen(c)
			must(t, err)
			a, ran := b.Addrs(), make(chan error, 1)
			run := func() { ran <- b.Run(t.Context()) }
			if running {
				go run()
				user, err := client.Dial(testbroker.Context(t), client.Config{Broker: a.Native})
				must(t, err)
				must(t, user.Close())
			}
			must(t, b.Close())

			c.Listen, c.MQTT, c.MQTTSN, c.MHP, c.Tags, c.DTLS, c.MQTTS, c.HTTP = a.Native, a.MQTT, a.MQTTSN, a.MHP, a.Tags, a.DTLS, a.MQTTS, a.HTTP
			next, err := broker.Listen(c)
			must(t, err)
			if !running {
				run()
			}
			must(t, errors.Join(<-ran, b.Close(), next.Close()))
		})
	}
}

func TestErrorsNameTheField(t *testing.T) {
	for want, limits := range map[string]broker.Limits{"Config.Limits.Queue": {Queue: -1}, "Config.Limits.Topic": {Topic: 5000}} {
		if err := (broker.Config{Limits: limits}).Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	for _, d := range []time.Duration{-time.Second, 1500 * time.Millisecond, 19 * time.Hour} {
		if err := (broker.Config{MQTTMaxKeepAlive: d}).Check(); err == nil || !strings.Contains(err.Error(), "Config.MQTTMaxKeepAlive") {
			t.Errorf("got %v for %v", err, d)
		}
	}
	missing := filepath.Join(t.TempDir(), "missing.pem")
	_, err := broker.Listen(broker.Config{Listen: testbroker.AnyPort, MQTTS: testbroker.AnyPort, TLSCert: missing, TLSKey: missing})
	if !errors.Is(err, os.ErrNotExist) || !strings.Contains(err.Error(), "Config.TLSCert") {
		t.Errorf("got %v for a missing certificate", err)
	}
}
