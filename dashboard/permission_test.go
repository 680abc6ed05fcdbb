package dashboard

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// newStrictRig has a broker that allows its clients only what the rules say.
func newStrictRig(t *testing.T, rules ...string) *rig {
	file := filepath.Join(t.TempDir(), "users")
	if err := os.WriteFile(file, []byte("anonymous\n  allow "+strings.Join(rules, "\n  allow ")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	b := testbroker.Start(t, broker.Config{Users: file})
	return &rig{T: t, broker: b, publisher: b.Client(client.Config{})}
}

func TestRefusedCommandIsReportedAndOtherRoomsGoOn(t *testing.T) {
	r := newStrictRig(t, "publish temperature/+", "publish command/a",
		"subscribe temperature/+", "subscribe setpoint/+", "subscribe state/+",
		"subscribe fault/+", "subscribe command/+", "subscribe done/+")
	log, commands := newFeed(t), r.listen("command/a")
	r.start(func(ctx context.Context, ready func()) error {
		return Run(ctx, Config{Client: r.connection(), Input: strings.NewReader(""), Output: io.Discard,
			Logger: slog.New(slog.NewTextHandler(log, nil)), OnReady: ready})
	})
	r.publish("temperature/b", "10")
	if line := log.await("not published"); !strings.Contains(line, "command/b") {
		t.Errorf("the topic is not named: %s", line)
	}
	r.publish("temperature/b", "10")
	r.publish("temperature/a", "10")
	commands.expect(raise)
}

func TestDashboardDoesNotRunWithoutTheSetpoints(t *testing.T) {
	r := newStrictRig(t, "subscribe temperature/+")
	err := Run(testbroker.Context(t), Config{Client: r.connection(), Headless: true, Output: io.Discard})
	if !errors.Is(err, client.ErrDenied) || !strings.Contains(err.Error(), "setpoint/+") {
		t.Errorf("got %v", err)
	}
}
