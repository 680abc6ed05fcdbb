package operator_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/operate"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/nats-io/nats-server/v2/server/ats.Register.func1"))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fails(t testing.TB, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Fatalf("got %v, want an error with %q", err, cause)
	}
}

// A site has an operator on one broker. With NATS, far is another.
type site struct {
	*testing.T
	near, far *testbroker.Broker
	operator  *client.Client
	stores    bool
}

func startNATS(t *testing.T) broker.NATS {
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	must(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	return broker.NATS{URL: s.ClientURL()}
}

func onEverySite(t *testing.T, config broker.Config, test func(*site)) {
	for _, kind := range []string{"memory", "data", "nats"} {
		t.Run(kind, func(t *testing.T) {
			config, s := config, &site{T: t, stores: kind != "memory"}
			switch kind {
			case "data":
				config.Data = t.TempDir()
			case "nats":
				config.NATS = startNATS(t)
			}
			s.near = testbroker.Start(t, config)
			if s.far = s.near; kind == "nats" {
				s.far = testbroker.Start(t, config)
			}
			s.operator = s.near.Client(client.Config{Name: "operator", Window: 16})
			test(s)
		})
	}
}

func (s *site) ask(verb string, request operation.Request) (operation.Answer, error) {
	return operate.Ask(testbroker.Context(s.T), s.operator, verb, request)
}

func (s *site) find(name operation.Name) (found operation.Session, ok bool) {
	s.Helper()
	answer, err := s.ask(operation.Clients, operation.Request{})
	must(s.T, err)
	if i := slices.IndexFunc(answer.Sessions, func(s operation.Session) bool { return s.Name == name }); i >= 0 {
		return answer.Sessions[i], true
	}
	return found, false
}

func (s *site) join(config client.Config, filters ...string) *client.Client {
	s.Helper()
	c := s.far.Client(config)
	if len(filters) > 0 {
		must(s.T, c.Subscribe(testbroker.Context(s.T), filters...))
	}
	return c
}

func (s *site) retain(names ...string) {
	s.Helper()
	ctx, c := testbroker.Context(s.T), s.join(client.Config{Window: 16})
	for _, name := range names {
		must(s.T, c.Enqueue(ctx, name, []byte("x"), client.Retain()))
	}
	must(s.T, c.Flush(ctx))
}

// heard returns all that a subscriber to "end" has been sent, as topic=payload.
func (s *site) heard(c *client.Client) (all []string) {
	s.Helper()
	must(s.T, c.Publish(testbroker.Context(s.T), "end", nil))
	for {
		m := testbroker.Take(s.T, c, 1)[0]
		if m.Topic == "end" {
			return all
		}
		all = append(all, m.Topic+"="+string(m.Payload))
	}
}

func (s *site) expect(c *client.Client, want ...string) {
	s.Helper()
	if got := s.heard(c); !slices.Equal(got, want) {
		s.Fatalf("heard %.20q, want %q", got, want)
	}
}

// restart carries on from what is stored, if anything is.
func (s *site) restart() {
	if s.stores {
		s.operator.Abort()
		s.near.Restart()
		s.operator = s.near.Client(client.Config{Name: "operator"})
	}
}
