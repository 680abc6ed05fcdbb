package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// asProgram makes the test binary stand in for pipit-dashboard.
const asProgram = "TEST_AS_PIPIT_DASHBOARD"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	m.Run()
}

func TestKeysInOneTerminalReachAnother(t *testing.T) {
	path, socket := testenv.Tool(t, "tmux"), filepath.Join(t.TempDir(), "s")
	tmux := func(args ...string) []byte {
		t.Helper()
		out, err := exec.Command(path, append([]string{"-u", "-S", socket, "-f", os.DevNull}, args...)...).CombinedOutput()
		if err != nil {
			t.Fatalf("tmux %q: %v: %s", args, err, out)
		}
		return out
	}
	await := func(session, pattern string) {
		t.Helper()
		for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) { // tmux has no event for it
			screen := tmux("capture-pane", "-p", "-t", session)
			if regexp.MustCompile(pattern).Match(screen) {
				return
			}
			if time.Now().After(deadline) {
				t.Fatalf("no %s on the screen:\n%s", pattern, screen)
			}
		}
	}
	b := testbroker.Start(t, broker.Config{})
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	open := func(session string, args ...string) {
		tmux(append([]string{"new-session", "-d", "-s", session, "-x", "80", "-y", "24", "sh", "-c", `"$@"; echo "exit $?"; read line`,
			"sh", "env", asProgram + "=1", "NO_COLOR=1", self, "--broker", b.Addr}, args...)...)
	}
	if err := b.Client(client.Config{}).Publish(t.Context(), "temperature/hall", []byte("21.4"), client.Retain()); err != nil {
		t.Fatal(err)
	}
	open("control")
	defer tmux("kill-server")
	open("watch", "--watch")

	await("control", `hall +21\.4 °C .* 25–30 +auto .* old`)
	if screen := tmux("capture-pane", "-p", "-e", "-t", "control"); regexp.MustCompile(`[\[;]([349]\d|10\d)[;m]`).Match(
		regexp.MustCompile(`\[[34]9m`).ReplaceAll(screen, nil)) {
		t.Errorf("colours in spite of NO_COLOR: %q", screen)
	}
	tmux("send-keys", "-t", "control", "+", "+", "m", "q")
	await("control", "exit 0")
	await("watch", `hall .* 26–31 +heat`)
}
