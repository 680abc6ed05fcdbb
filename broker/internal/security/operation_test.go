package security

import (
	"bytes"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func TestReloadClosesWhoeverLostTheirLogin(t *testing.T) {
	for name, entries := range map[string]string{
		"removed":      "",
		"new password": "user guest\n" + hashLine("another") + allowAll,
	} {
		t.Run(name, func(t *testing.T) {
			s, ctx := start(t, guests(allowAll)), testbroker.Context(t)
			clients := []*client.Client{s.Client(client.Config{}), s.Client(s.encrypted(s.Addrs().DTLS))}
			var visitors []visitor
			for _, f := range fronts {
				if f.name != "native" && f.name != "dtls" {
					visitors = append(visitors, trial{site: s, front: f}.guest(greeting{name: f.name}, secret))
				}
			}
			s.changeUsers(entries)
			s.post(secret)
			for _, v := range visitors {
				if payload := v.next(); payload != "" {
					t.Errorf("still receives %q", payload)
				}
			}
			for _, c := range clients {
				select {
				case <-c.Done():
				case <-ctx.Done():
				}
				mustBe(t, c.Err(), client.ErrDenied)
			}
			if s.admin.Status().Reconnects != 0 {
				t.Error("a bystander was closed")
			}
		})
	}
}

func TestBrokenFileLeavesTheOldRules(t *testing.T) {
	s, ctx := start(t, guests(noSecret)), testbroker.Context(t)
	s.writeUsers(guests(allowAll) + "oops")
	if err := s.Reload(); err == nil || !strings.Contains(err.Error(), "line 12") {
		t.Errorf("got %v", err)
	}
	c := s.Client(client.Config{})
	mustBe(t, c.Publish(ctx, secret, nil), client.ErrDenied)
	must(t, c.Publish(ctx, open, nil))
	s.expectMetrics("pipit_reload_successful 0")
}

func TestWaitingLoginsHoldNobodyUp(t *testing.T) {
	s, ctx := start(t, guests(allowAll)), testbroker.Context(t)
	must(t, s.admin.Subscribe(ctx, open))
	const typos, burst = 70, 10 // the rest take a second each
	ended := make(chan struct{}, typos)
	for range typos {
		c, err := client.New(client.Config{Broker: s.Addr, User: "guest", Password: "typo"})
		must(t, err)
		defer c.Abort()
		go func() { <-c.Done(); ended <- struct{}{} }()
	}
	for range burst {
		<-ended
	}
	must(t, s.Client(client.Config{}).Publish(ctx, open, nil))
	testbroker.Take(t, s.admin, 1)
	if len(ended) > typos/2 {
		t.Errorf("%d more wrong passwords were judged meanwhile", len(ended))
	}
}

func TestMetricsAndHealth(t *testing.T) {
	s, ctx := start(t, guests(noSecret), func(c *broker.Config) { c.Data, c.Version = t.TempDir(), "1.2.3" }), testbroker.Context(t)
	c := s.Client(s.encrypted(s.Addrs().DTLS))
	must(t, c.Subscribe(ctx, open))
	mustBe(t, c.Publish(ctx, secret, nil), client.ErrDenied)
	s.post(open, client.Retain())
	testbroker.Take(t, c, 1)
	must(t, c.Close())

	metrics := s.expectMetrics(
		`pipit_build_info{version="1.2.3"} 1`, "pipit_sessions_connected 1", "pipit_connections_total 2",
		"pipit_messages_received_total 1", "pipit_received_bytes_total 4", "pipit_messages_sent_total 1",
		`pipit_closes_total{reason="goodbye"} 1`, `pipit_refusals_total{reason="denied"} 1`, "pipit_reload_successful 1",
		`pipit_sync_seconds_count [1-9]\d*`, `pipit_rtt_seconds_count{front="dtls"} 1`, `pipit_packets_sent_total{front="dtls"} [1-9]\d*`,
		`pipit_certificate_expiry_timestamp_seconds \d.*e\+09`)
	if problems, err := promlint.New(strings.NewReader(metrics)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("%v, %v", problems, err)
	}
	if strings.Contains(metrics, open) || strings.Contains(metrics, "guest") {
		t.Error("the metrics name a topic or a user")
	}
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "operations.md"))
	must(t, err)
	for _, name := range regexp.MustCompile(`# TYPE (pipit_\w+)`).FindAllStringSubmatch(metrics, -1) {
		if !bytes.Contains(page, []byte("`"+name[1]+"`")) {
			t.Errorf("docs/operations.md lacks %s", name[1])
		}
	}
	for _, check := range []string{"/healthz", "/readyz"} {
		if answer := s.get(check); answer != "ok\n" {
			t.Errorf("%s: %q", check, answer)
		}
	}
}

func TestAClientTurnedAwayBeforeItsLoginIsCounted(t *testing.T) {
	s := start(t, "")
	c, err := net.Dial("tcp", s.Addrs().MQTT)
	must(t, err)
	defer c.Close()
	_, err = io.WriteString(c, "\xc0\x00") // PINGREQ in place of CONNECT
	must(t, err)
	_, _ = io.Copy(io.Discard, c) // until the broker hangs up, in whatever way
	s.expectMetrics(`pipit_refusals_total{reason="protocol"} 1`)
}

type lockedBuffer struct {
	sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

func TestLogHoldsNoSecret(t *testing.T) {
	var log lockedBuffer
	s := start(t, guests(allowAll), func(c *broker.Config) {
		c.Logger, c.Trace = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})), &log
	})
	for _, f := range fronts {
		trial{site: s, front: f}.guest(greeting{name: f.name}).publish(open)
		f.dial(s, greeting{name: "typo", user: "guest", password: password + "!"})
	}
	s.writeUsers("user careless\npassword " + password)
	if s.Reload() == nil {
		t.Error("a password in the clear was accepted")
	}
	s.Stop()
	if text := log.text.String(); strings.Contains(text, password) || strings.Contains(text, "$argon2id") || !strings.Contains(text, "wrong user or password") {
		t.Errorf("the log:\n%s", text)
	}
}

func (s *site) expectMetrics(lines ...string) (metrics string) {
	s.t.Helper()
	metrics = s.get("/metrics")
	for _, line := range lines {
		if !regexp.MustCompile("(?m)^" + line + "$").MatchString(metrics) {
			name, _, _ := strings.Cut(line, " ")
			s.t.Errorf("want %s, got %q", line, regexp.MustCompile("(?m)^"+name+".*").FindString(metrics))
		}
	}
	return metrics
}

func (s *site) get(path string) string {
	visitor := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := visitor.Get("http://" + s.Addrs().HTTP + path)
	must(s.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(s.t, err)
	return string(body)
}
