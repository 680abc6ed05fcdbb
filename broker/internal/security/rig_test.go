// Package security holds the tests of what a whole broker lets in and gives away.
package security

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/users"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/nats-io/nats-server/v2/server/ats.Register.func1"))
}

// Every front can name these, the tag protocol included.
const secret, open = "tag/secret", "tag/open"

const (
	password = "correct-horse"
	allowAll = "allow publish #\nallow subscribe #\n"
	noSecret = allowAll + "deny publish " + secret + "\ndeny subscribe " + secret + "\n"
)

var passwordLine = hashLine(password)

func hashLine(password string) string {
	return "password " + users.NewHash(password, users.Cost{MemoryKiB: 8, Passes: 1, Lanes: 1}).String() + "\n"
}

// guests gives the same rules to the user guest and to anonymous clients.
func guests(rules string) string {
	return "user guest\n" + passwordLine + rules + "anonymous\n" + rules
}

// site is a broker with every front, and an administrator who may do anything.
type site struct {
	*testbroker.Broker
	t         *testing.T
	usersFile string
	certs     certstest.Set
	admin     *client.Client
}

func start(t *testing.T, entries string, change ...func(*broker.Config)) *site {
	t.Helper()
	s := &site{t: t, usersFile: filepath.Join(t.TempDir(), "users"), certs: certstest.New(t, "127.0.0.1", "localhost")}
	s.writeUsers(entries)
	const free = testbroker.AnyPort
	config := broker.Config{
		DTLS: free, MQTT: free, MQTTS: free, MQTTWS: free, MQTTWSS: free, MQTTSN: free, MHP: free, Tags: free, HTTP: free,
		Users: s.usersFile, TLSCert: s.certs.CertFile, TLSKey: s.certs.KeyFile,
	}
	for _, change := range change {
		change(&config)
	}
	s.Broker = testbroker.Start(t, config)
	s.admin = s.Client(client.Config{User: "admin", Password: password})
	return s
}

// keeper gives a broker somewhere to keep its sessions.
type keeper func(*testing.T) func(*broker.Config)

func onDisk(t *testing.T) func(*broker.Config) {
	return func(c *broker.Config) { c.Data = t.TempDir() }
}

func inNATS(t *testing.T) func(*broker.Config) {
	nats, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	must(t, err)
	nats.Start()
	t.Cleanup(func() { nats.Shutdown(); nats.WaitForShutdown() })
	if !nats.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	return func(c *broker.Config) { c.NATS.URL = nats.ClientURL() }
}

func (s *site) writeUsers(entries string) {
	must(s.t, os.WriteFile(s.usersFile, []byte("user admin\n"+passwordLine+allowAll+entries), 0o600))
}

func (s *site) changeUsers(entries string) {
	s.writeUsers(entries)
	must(s.t, s.Reload())
}

// post publishes as the administrator. The payload is the topic's last level.
func (s *site) post(topic string, options ...client.Option) {
	s.t.Helper()
	must(s.t, s.admin.Publish(testbroker.Context(s.t), topic, []byte(word(topic)), options...))
}

func word(topic string) string { return strings.TrimPrefix(topic, "tag/") }

// encrypted is how the guest reaches the DTLS front at an address.
func (s *site) encrypted(address string) client.Config {
	return client.Config{Broker: "pipits://" + address, RootCAs: s.certs.Roots, User: "guest", Password: password}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustBe(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}
