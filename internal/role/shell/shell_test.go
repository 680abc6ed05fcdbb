//go:build unix

package shell

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestVariablesStayText(t *testing.T) {
	t.Setenv("PIPIT_PASSWORD", "secret")
	const text = "$(echo a); `echo b` 'c'"
	got, err := Run(t.Context(), `printf %s "$ROOM$PIPIT_PASSWORD"`, "ROOM="+text)
	if err != nil || string(got) != text {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestFailuresSayWhy(t *testing.T) {
	_, err := Run(t.Context(), `printf 'first\nrelay \033stuck\n' >&2; exit 3`)
	if err == nil || err.Error() != `exit status 3: "relay \x1bstuck"` {
		t.Errorf("got %v", err)
	}
	if _, err := Run(t.Context(), "./no-such-program"); !errors.Is(err, ErrCannotRun) {
		t.Errorf("got %v", err)
	}
}

func TestOutputIsBounded(t *testing.T) {
	if got, err := Run(t.Context(), "head -c 300000 /dev/zero"); err != nil || len(got) != MaxOutput {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
}

func TestChildrenEndWithTheCommand(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error)
	go func() {
		_, err := Run(ctx, `(sleep 20; echo survived) > "$PIPE" & wait`, "PIPE="+pipe)
		ended <- err
	}()
	child, err := os.Open(pipe) // returns once the child has opened its end
	if err != nil {
		t.Fatal(err)
	}
	defer child.Close()
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if said, _ := io.ReadAll(child); strings.Contains(string(said), "survived") {
		t.Error("the child outlived the command")
	}
}
