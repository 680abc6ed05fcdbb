//go:build compat

package compat

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// timeout bounds every wait. Only a failing test waits that long.
const timeout = time.Minute

// A process is a running program. It is killed when the test ends.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr transcript
	ended          chan struct{}
}

type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// start takes a command line as a shell does: variables, the program, its arguments.
func (v version) start(t *testing.T, line ...string) *process {
	t.Helper()
	program := slices.IndexFunc(line, func(word string) bool { return !strings.Contains(word, "=") })
	p := &process{t: t, ended: make(chan struct{})}
	p.cmd = exec.CommandContext(t.Context(), filepath.Join(v.bin, line[program]), line[program+1:]...)
	p.cmd.Env = append(slices.DeleteFunc(os.Environ(), func(s string) bool { return strings.HasPrefix(s, "PIPIT_") }), line[:program]...)
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	var err error
	p.stdin, err = p.cmd.StdinPipe()
	must(t, err)
	must(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // exitCode reports it
		close(p.ended)
	}()
	t.Cleanup(func() { <-p.ended })
	return p
}

// run returns the output of a command that must succeed.
func (v version) run(t *testing.T, input string, line ...string) string {
	t.Helper()
	p := v.start(t, line...)
	p.send(input)
	return p.succeed()
}

func (p *process) send(input string) {
	p.t.Helper()
	if _, err := io.WriteString(p.stdin, input); err != nil && input != "" {
		p.fatal(err.Error())
	}
}

func (p *process) fatal(problem string) {
	p.t.Helper()
	p.t.Fatalf("%.300s: %s\n%.500s\n%s", p.cmd, problem, &p.stdout, &p.stderr)
}

// exitCode ends the input and waits for the process.
func (p *process) exitCode() int {
	p.t.Helper()
	p.stdin.Close()
	select {
	case <-p.ended:
	case <-time.After(timeout):
		p.fatal("it does not end")
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) succeed() (stdout string) {
	p.t.Helper()
	if p.exitCode() != 0 {
		p.fatal(p.cmd.ProcessState.String())
	}
	return p.stdout.String()
}

func (p *process) stop() {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.succeed()
}

func (p *process) kill() {
	p.t.Helper()
	must(p.t, p.cmd.Process.Kill())
	p.exitCode()
}

// await returns the first whole line of a stream that holds text.
func (p *process) await(stream *transcript, text string) string {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), timeout)
	defer cancel()
	for over := false; ; {
		for line := range strings.Lines(stream.String()) {
			if strings.Contains(line, text) && strings.HasSuffix(line, "\n") {
				return line
			}
		}
		if over {
			p.fatal("it never wrote " + text)
		}
		select {
		case <-p.ended:
			over = true
		case <-ctx.Done():
			over = true
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (p *process) ready() *process {
	p.t.Helper()
	p.await(&p.stderr, "ready")
	return p
}

type broker struct {
	*process
	Listen, MQTT, DTLS, Tags string
	MQTTSN                   string `json:"mqtt-sn"`
}

func (v version) broker(t *testing.T, settings ...string) broker {
	t.Helper()
	return v.startBroker(t, settings...).broker()
}

// startBroker starts one on free ports. Of its settings, variables come first.
func (v version) startBroker(t *testing.T, settings ...string) *process {
	t.Helper()
	flags := slices.IndexFunc(settings, func(word string) bool { return strings.HasPrefix(word, "--") })
	if flags < 0 {
		flags = len(settings)
	}
	return v.start(t, slices.Insert(slices.Clone(settings), flags,
		"pipit-broker", "--listen", "127.0.0.1:0", "--mqtt", "127.0.0.1:0", "--log-format", "json")...)
}

// broker waits until it is ready.
func (p *process) broker() broker {
	p.t.Helper()
	b := broker{process: p}
	must(p.t, json.Unmarshal([]byte(p.await(&p.stderr, `"msg":"ready"`)), &b))
	return b
}

// pipit makes the command line of one of pipit's clients.
func (b broker) pipit(command string, args ...string) []string {
	return append([]string{"pipit", command, "--broker", b.Listen}, args...)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s:\n got %.400v\nwant %.400v", what, got, want)
	}
}
