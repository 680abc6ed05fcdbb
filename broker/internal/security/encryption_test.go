package security

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/certs"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/testkit/tshark"
	"github.com/pipit-iot/pipit/internal/transport/capture"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

func relayTo(t *testing.T, address string) *simnet.Relay {
	relay, err := simnet.Listen(simnet.Config{To: address, Seed: 1})
	must(t, err)
	t.Cleanup(func() { relay.Close() })
	return relay
}

// The private words of a recorded session: topic, payload, password and name.
var private = []string{"bedroom/alarm", "disarmed", password, "night-watch"}

// record captures a whole session with the front at address.
func (s *site) record(scheme, address string, change func(*client.Config)) (path string) {
	t := s.t
	var file bytes.Buffer
	writer, err := capture.NewWriter(&file, capture.IP)
	must(t, err)
	relay := relayTo(t, address)
	relay.SetDrop(func(way simnet.Direction, data []byte) bool {
		from, to := netip.MustParseAddrPort("127.0.0.1:40000"), netip.MustParseAddrPort("127.0.0.1:50002")
		if way == simnet.Down {
			from, to = to, from
		}
		if err := writer.Datagram(time.Now(), from, to, data); err != nil || len(data) > wire.MaxPacket {
			t.Errorf("a datagram of %d bytes: %v", len(data), err)
		}
		return false
	})
	config := s.encrypted("")
	config.Broker, config.Name = scheme+relay.Addr(), private[3]
	change(&config)
	c, ctx, payload := s.Client(config), testbroker.Context(t), bytes.Repeat([]byte(private[1]), 1000)
	must(t, c.Subscribe(ctx, private[0]))
	must(t, c.Publish(ctx, private[0], payload))
	if got := testbroker.Take(t, c, 1); !bytes.Equal(got[0].Payload, payload) {
		t.Error("the payload changed")
	}
	must(t, c.Close())
	must(t, relay.Close())
	must(t, writer.Flush())
	path = filepath.Join(t.TempDir(), "session.pcapng")
	must(t, os.WriteFile(path, file.Bytes(), 0o600))
	return path
}

func TestCaptureOfDTLSHoldsNothingPrivate(t *testing.T) {
	s := start(t, guests(allowAll))
	for scheme, address := range map[string]string{"pipit://": s.Addr, "pipits://": s.Addrs().DTLS} {
		content, err := os.ReadFile(s.record(scheme, address, func(*client.Config) {}))
		must(t, err)
		for _, word := range private {
			if found := bytes.Contains(content, []byte(word)); found != (scheme == "pipit://") {
				t.Errorf("%s: found %q: %v", scheme, word, found)
			}
		}
	}
}

func TestEitherKeyLogLetsWiresharkRead(t *testing.T) {
	dir := t.TempDir()
	brokerLog, err := certs.OpenKeyLog(filepath.Join(dir, "broker"))
	must(t, err)
	clientLog, err := certs.OpenKeyLog(filepath.Join(dir, "client"))
	must(t, err)
	s := start(t, guests(allowAll), func(c *broker.Config) { c.KeyLog = brokerLog })
	path := s.record("pipits://", s.Addrs().DTLS, func(c *client.Config) { c.KeyLog = clientLog })
	for _, end := range []string{"broker", "client"} {
		plain := tshark.Run(t, "-r", path, "-o", "tls.keylog_file:"+filepath.Join(dir, end), "-d", "udp.port==50002,dtls", "-T", "fields", "-e", "data.data")
		for _, word := range private {
			if !strings.Contains(plain, hex.EncodeToString([]byte(word))) {
				t.Errorf("the %s's keys do not show %q", end, word)
			}
		}
	}
	dissector := "lua_script:" + filepath.Join(testenv.Root(), "captures", "pipit.lua")
	if list := tshark.Run(t, "-r", path, "-X", dissector, "-o", "tls.keylog_file:"+filepath.Join(dir, "client")); !strings.Contains(list, "WELCOME") || !strings.Contains(list, private[0]) {
		t.Errorf("the dissector shows\n%s", list)
	}
}

func TestEncryptedSessionSurvivesItsNetwork(t *testing.T) {
	for name, disturb := range map[string]func(*simnet.Relay){
		"a new address": func(r *simnet.Relay) { must(t, r.Rebind()) },
		"a dead port":   (*simnet.Relay).Blackhole,
		"a bad link":    func(r *simnet.Relay) { r.SetFaults(simnet.Faults{Loss: 0.1, Duplicate: 0.1, Reorder: 0.1}) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, ctx := start(t, guests(allowAll)), testbroker.Context(t)
			relay := relayTo(t, s.Addrs().DTLS)
			config := s.encrypted(relay.Addr())
			config.Will, config.Window = &client.Will{Topic: "count", Payload: []byte("will")}, 8
			c := s.Client(config)
			must(t, s.admin.Subscribe(ctx, "count"))
			const count = 60
			for i := range count {
				if i == count/2 {
					disturb(relay)
				}
				must(t, c.Publish(ctx, "count", fmt.Append(nil, i)))
			}
			for i, m := range testbroker.Take(t, s.admin, count) {
				if string(m.Payload) != fmt.Sprint(i) {
					t.Fatalf("message %d is %q", i, m.Payload)
				}
			}
			if status := c.Status(); status.Reconnects != 0 {
				t.Errorf("it needed a new session: %+v", status)
			}
		})
	}
}

func TestEncryptedListenerIsBackAfterARestart(t *testing.T) {
	for _, crash := range []bool{false, true} {
		s := start(t, guests(allowAll))
		relay := relayTo(t, s.Addrs().DTLS)
		config := s.encrypted(relay.Addr())
		config.KeepAlive = 500 * time.Millisecond
		c := s.Client(config)
		must(t, c.Subscribe(testbroker.Context(t), open))
		relay.SetDrop(func(simnet.Direction, []byte) bool { return crash }) // the broker's farewell
		s.Restart()
		relay.SetDrop(nil)
		s.post(open, client.Retain())
		testbroker.Take(t, c, 1)
	}
}

// firstFailure returns why a client's first try to connect fails.
func firstFailure(t *testing.T, config client.Config) error {
	ctx, fail := context.WithCancelCause(testbroker.Context(t))
	var once sync.Once
	config.OnEvent = func(e client.Event) { once.Do(func() { fail(fmt.Errorf("event %d: %w", e.Kind, e.Err)) }) }
	c, err := client.New(config)
	must(t, err)
	defer c.Abort()
	<-ctx.Done()
	return context.Cause(ctx)
}

func TestClientBelievesOnlyItsAuthority(t *testing.T) {
	s := start(t, guests(allowAll))
	config := s.encrypted(s.Addrs().DTLS)
	config.RootCAs = nil
	if err := firstFailure(t, config); !strings.Contains(err.Error(), "not trusted") || !strings.Contains(err.Error(), "Config.RootCAs") {
		t.Errorf("with the system's authorities: %v", err)
	}
	config.RootCAs = certstest.New(t, "127.0.0.1").Roots
	if err := firstFailure(t, config); !strings.Contains(err.Error(), "not trusted") {
		t.Errorf("with another authority: %v", err)
	}
}

func TestReloadBringsANewCertificate(t *testing.T) {
	s := start(t, guests(allowAll))
	before, renewed := s.Client(s.encrypted(s.Addrs().DTLS)), certstest.New(t, "127.0.0.1", "localhost")
	must(t, os.Rename(renewed.CertFile, s.certs.CertFile))
	if s.Reload() == nil {
		t.Error("a certificate was accepted with another's key")
	}
	s.Client(s.encrypted(s.Addrs().DTLS))

	must(t, os.Rename(renewed.KeyFile, s.certs.KeyFile))
	must(t, s.Reload())
	s.certs = renewed
	for _, f := range fronts {
		trial{site: s, front: f}.guest(greeting{name: f.name})
	}
	must(t, before.Publish(testbroker.Context(t), open, nil))
}

func TestHalfASetupIsRefused(t *testing.T) {
	set := certstest.New(t, "127.0.0.1")
	for want, config := range map[string]broker.Config{
		"need Config.TLSCert": {DTLS: testbroker.AnyPort},
		"and Config.TLSKey":   {MQTTS: testbroker.AnyPort, TLSCert: set.CertFile},
		"encrypts nothing":    {TLSCert: set.CertFile, TLSKey: set.KeyFile},
		"does not match":      {DTLS: testbroker.AnyPort, TLSCert: set.AuthorityFile, TLSKey: set.KeyFile},
		"pipit user add":      {Users: filepath.Join(t.TempDir(), "missing")},
		"line 1: want user":   {Users: set.KeyFile},
	} {
		config.Listen = testbroker.AnyPort
		if _, err := broker.Listen(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
