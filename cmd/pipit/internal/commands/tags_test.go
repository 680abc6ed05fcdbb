package commands

import (
	"bytes"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/internal/cli/config"
)

// chatWith runs pipit tags against a server that plays its part once.
func chatWith(t *testing.T, stdin io.Reader, serve func(net.Conn), flags ...string) (code int, stdout, stderr string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan struct{})
	go func() {
		defer close(served)
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			serve(conn)
		}
	}()
	host, port, _ := net.SplitHostPort(listener.Addr().String())
	var out, log bytes.Buffer
	root := Root()
	root.SetIn(stdin)
	root.SetOut(&out)
	root.SetErr(&log)
	code = config.Execute(t.Context(), root, append([]string{"tags", host, port}, flags...))
	listener.Close()
	<-served
	return code, out.String(), log.String()
}

func TestTagsSendsValidLinesAndNamesTheOthers(t *testing.T) {
	input := "\ufeff+dota\r\nolá #dota\n" + strings.Repeat("x", 500) + "\n" + strings.Repeat("y", 9000) + "\ngg #dota"
	code, stdout, stderr := chatWith(t, strings.NewReader(input), func(conn net.Conn) {
		got, _ := io.ReadAll(conn)
		_, _ = conn.Write(got)
	})
	if code != 1 || stdout != "+dota\ngg #dota\n" {
		t.Errorf("exit %d, and the server got %q", code, stdout)
	}
	for _, want := range []string{"line=2", "á", "line=3", "line=4", "500 bytes", "3 of the input's lines"} {
		if !strings.Contains(stderr, want) {
			t.Errorf("the log lacks %q:\n%s", want, stderr)
		}
	}
}

func TestTagsPrintsWhileTheKeyboardIsIdle(t *testing.T) {
	keyboard, keys := io.Pipe()
	defer keys.Close()
	code, stdout, stderr := chatWith(t, keyboard, func(conn net.Conn) {
		_, _ = io.WriteString(conn, "from C #a\n\x00\n\x1b[2J\r\n\x00")
	})
	if code != 0 || stdout != "from C #a\n\n\\x1b[2J\n" || !strings.Contains(stderr, "the server closed") {
		t.Errorf("exit %d, output %q, log %q", code, stdout, stderr)
	}
}

func TestTagsRefusesABadPort(t *testing.T) {
	var log bytes.Buffer
	root := Root()
	root.SetErr(&log)
	if code := config.Execute(t.Context(), root, []string{"tags", "127.0.0.1", "dota"}); code != 2 || !strings.Contains(log.String(), `"dota"`) {
		t.Errorf("exit %d: %s", code, &log)
	}
}
