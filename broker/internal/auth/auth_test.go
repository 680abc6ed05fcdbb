package auth

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/users"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var here, there = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

func entry(name, password string) string {
	return "user " + name + "\npassword " + users.NewHash(password, users.Cost{MemoryKiB: 8, Passes: 1, Lanes: 1}).String() + "\n"
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "users")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func load(t *testing.T, content string) *Policy {
	policy, err := Load(write(t, content))
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func login(ctx context.Context, p *Policy, user, password string, from netip.Addr) error {
	return p.Authenticate(ctx, route.Login{User: user, Password: password, Remote: from})
}

func TestWhoIsLetIn(t *testing.T) {
	policy := load(t, entry("ann", "a")+entry("bob", "b"))
	for _, c := range []struct {
		user, password string
		want           error
	}{
		{"ann", "a", nil}, {"ann", "a", nil}, {"ann", "b", errWrongLogin}, {"ann", "", errWrongLogin},
		{"bob", "a", errWrongLogin}, {"Ann", "a", errWrongLogin}, {"", "a", errAnonymous},
		{"eve", "a", errWrongLogin}, {"eve", "b", errWrongLogin}, // one of these fits her dummy hash
	} {
		if err := login(t.Context(), policy, c.user, c.password, here); !errors.Is(err, c.want) {
			t.Errorf("%q with %q: got %v, want %v", c.user, c.password, err, c.want)
		}
	}
	if policy.Rights("", "") != nil || policy.Rights("eve", "") != nil || policy.Rights("ann", "").MayRead("a") {
		t.Error("rights were given that the file does not grant")
	}
	open := load(t, "anonymous\nallow publish a")
	if login(t.Context(), open, "", "", here) != nil || !open.Rights("", "").MayPublish("a") || login(t.Context(), open, "eve", "", here) == nil {
		t.Error("the anonymous entry is not for exactly those who give no user")
	}
}

func TestCertificates(t *testing.T) {
	policy := load(t, entry("ann", "a")+"user door\npassword none\nanonymous")
	for user, want := range map[string]error{"ann": nil, "door": nil, "eve": errUnknownCertificate, "": errUnknownCertificate} {
		if err := policy.Authenticate(t.Context(), route.Login{User: user, Password: "x", Certified: true}); !errors.Is(err, want) {
			t.Errorf("a certificate for %q: got %v, want %v", user, err, want)
		}
	}
	for _, password := range []string{"", "none", "x", "a"} { // the last fits its dummy hash
		if err := login(t.Context(), policy, "door", password, here); !errors.Is(err, errWrongLogin) {
			t.Errorf("%q for a user with no password: got %v", password, err)
		}
	}
	if len(policy.dummyHashes) != 1 {
		t.Error("a missing password is among the dummy hashes, and would be quick to check")
	}
}

func TestOnlyAKnownPasswordSkipsTheHash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		policy := load(t, entry("ann", "a"))
		if err := login(t.Context(), policy, "ann", "a", here); err != nil {
			t.Fatal(err)
		}
		policy.throttle.hashers = nil // no core ever comes free
		for _, c := range []struct {
			user, password string
			want           error
		}{{"ann", "a", nil}, {"ann", "x", errBusy}, {"eve", "a", errBusy}} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			if err := login(ctx, policy, c.user, c.password, here); !errors.Is(err, c.want) {
				t.Errorf("%v: got %v", c, err)
			}
			cancel()
		}
		if policy.dummyHash("eve") != policy.accounts["ann"].Password {
			t.Error("an unknown user is not checked at a real user's cost")
		}
	})
}

func TestReload(t *testing.T) {
	ann := entry("ann", "a")
	before := load(t, ann+entry("bob", "old"))
	if err := login(t.Context(), before, "bob", "old", here); err != nil {
		t.Fatal(err)
	}
	if _, err := before.Reload(write(t, "usr bob")); err == nil {
		t.Error("a broken file was accepted")
	}
	after, err := before.Reload(write(t, ann+entry("bob", "new")))
	if err != nil {
		t.Fatal(err)
	}
	if login(t.Context(), after, "bob", "old", here) == nil || login(t.Context(), after, "bob", "new", here) != nil {
		t.Error("the password did not change")
	}
	if before.Credential("ann") != after.Credential("ann") || before.Credential("bob") == after.Credential("bob") {
		t.Error("credentials do not follow passwords")
	}
}

func TestGuessingIsSlowedForItsSourceAlone(t *testing.T) {
	for _, c := range [][3]string{
		{"192.0.2.1", "::ffff:192.0.2.1", "192.0.2.2"},
		{"2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"},
	} {
		synctest.Test(t, func(t *testing.T) {
			policy := load(t, entry("ann", "a"))
			took := func(times int, password, from string) time.Duration {
				start := time.Now()
				for range times {
					if err := login(t.Context(), policy, "ann", password, netip.MustParseAddr(from)); (err == nil) != (password == "a") {
						t.Fatal(err)
					}
				}
				return time.Since(start).Round(time.Millisecond)
			}
			got := [4]time.Duration{took(100, "a", c[0]), took(failureBurst+5, "x", c[0]), took(1, "a", c[2]), took(1, "a", c[1])}
			if want := [4]time.Duration{0, 5 * time.Second, 0, time.Second}; got != want {
				t.Errorf("from %s: waited %v, want %v", c[0], got, want)
			}
		})
	}
}

func TestWaitingIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, release := newThrottle(), make(chan struct{})
		var waiters sync.WaitGroup
		try := func(from netip.Addr) error {
			return g.attempt(t.Context(), from, func() error { <-release; return nil })
		}
		from := there
		for range maxWaiting / maxWaitingOfSource {
			for range maxWaitingOfSource {
				source := from
				waiters.Go(func() {
					if err := try(source); err != nil {
						t.Error(err)
					}
				})
			}
			synctest.Wait()
			if err := try(from); !errors.Is(err, errBusy) {
				t.Errorf("one too many from a source: %v", err)
			}
			from = from.Next()
		}
		if err := try(here); !errors.Is(err, errBusy) {
			t.Errorf("one too many in all: %v", err)
		}
		close(release)
		waiters.Wait()
		for range 2 * maxSources {
			from = from.Next()
			_ = g.attempt(t.Context(), from, func() error { return errWrongLogin })
		}
		if len(g.sources) > maxSources || g.waiting != 0 {
			t.Errorf("%d sources, %d waiting", len(g.sources), g.waiting)
		}
	})
}
