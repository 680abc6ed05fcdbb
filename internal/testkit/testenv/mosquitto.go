package testenv

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"
)

// Mosquitto runs one until ctx ends, with these lines added to its settings. It
// returns the path of the Unix socket on which it lets anyone in.
func Mosquitto(ctx context.Context, t testing.TB, settings string) (socket string) {
	t.Helper()
	program, err := exec.LookPath("/usr/sbin/mosquitto") // where Debian has it, off a user's PATH
	if err != nil {
		program = Tool(t, "mosquitto")
	}
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	me, err := user.Current()
	must(err)
	dir, err := os.MkdirTemp("", "mosquitto") // a test's name can make a socket's path too long
	must(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	settings = "user " + me.Username + "\nlistener 0 socket\nallow_anonymous true\nsys_interval 0\nlog_type information\nlog_type error\n" + settings
	must(os.WriteFile(filepath.Join(dir, "settings"), []byte(settings), 0o600))

	cmd := exec.CommandContext(ctx, program, "-c", "settings")
	cmd.Dir = dir
	log, err := cmd.StderrPipe()
	must(err)
	must(cmd.Start())
	t.Cleanup(func() {
		_, _ = io.Copy(t.Output(), log)
		_ = cmd.Wait() // ctx has killed it
	})
	for lines := bufio.NewScanner(log); lines.Scan(); t.Log(lines.Text()) {
		if strings.HasSuffix(lines.Text(), " running") {
			return filepath.Join(dir, "socket")
		}
	}
	t.Fatal("Mosquitto did not start")
	return ""
}
