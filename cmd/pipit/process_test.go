package main

import (
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// patience only keeps a broken test from hanging.
const patience = 90 * time.Second

// An output collects what a program writes, and lets a test wait for it.
type output struct {
	mu      sync.Mutex
	text    strings.Builder
	changed chan struct{}
}

func newOutput() *output { return &output{changed: make(chan struct{}, 1)} }

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	select {
	case o.changed <- struct{}{}:
	default:
	}
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// await returns the last group of the first match.
func (o *output) await(t *testing.T, pattern string) string {
	t.Helper()
	wanted, tooLate := regexp.MustCompile(pattern), time.After(patience)
	for {
		if match := wanted.FindStringSubmatch(o.String()); match != nil {
			return match[len(match)-1]
		}
		select {
		case <-o.changed:
		case <-tooLate:
			t.Fatalf("never saw %q in:\n%.2000s", pattern, o)
		}
	}
}

// A process is a run of one of the real programs.
type process struct {
	*exec.Cmd
	t              *testing.T
	stdout, stderr *output
	exited         chan struct{}
}

func program(t *testing.T, name string, args ...string) *process {
	t.Helper()
	p := &process{t: t, stdout: newOutput(), stderr: newOutput(), exited: make(chan struct{})}
	p.Cmd = exec.Command(filepath.Join(testenv.Programs(t), name), args...)
	p.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "PIPIT_") })
	p.Stdout, p.Stderr = p.stdout, p.stderr
	return p
}

// pipit prepares a subcommand that talks to the broker at address.
func pipit(t *testing.T, address string, args ...string) *process {
	t.Helper()
	return program(t, "pipit", append(args, "--broker", address)...)
}

func (p *process) reading(input string) *process {
	p.Stdin = strings.NewReader(input)
	return p
}

func (p *process) livePipe() io.WriteCloser {
	p.t.Helper()
	pipe, err := p.StdinPipe()
	must(p.t, err)
	return pipe
}

func (p *process) start() *process {
	p.t.Helper()
	must(p.t, p.Start())
	go func() {
		defer close(p.exited)
		_ = p.Wait() // exits looks at the code
	}()
	p.t.Cleanup(p.kill)
	return p
}

func (p *process) ready() *process {
	p.t.Helper()
	p.start().stderr.await(p.t, `msg=ready.*\n`)
	return p
}

// address is the first one on the ready line.
func (p *process) address() string {
	p.t.Helper()
	return p.stderr.await(p.t, `msg=ready.*?(127\.0\.0\.1:\d+)\s`)
}

func (p *process) kill() {
	_ = p.Process.Kill() // it may have ended already
	<-p.exited
}

func (p *process) signal(s os.Signal) *process {
	p.t.Helper()
	if runtime.GOOS == "windows" {
		p.t.Skip("Windows cannot send a process a signal")
	}
	must(p.t, p.Process.Signal(s))
	return p
}

// exits starts the process if need be, waits for its end, and returns its standard output.
func (p *process) exits(code int) string {
	p.t.Helper()
	if p.Process == nil {
		p.start()
	}
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%q did not end:\n%s", p.Args[1:], p.stderr)
	}
	if got := p.ProcessState.ExitCode(); got != code {
		p.t.Fatalf("%q: exit %d, want %d:\n%s", p.Args[1:], got, code, p.stderr)
	}
	return p.stdout.String()
}

func (p *process) prints(want string) {
	p.t.Helper()
	if got := p.exits(0); got != want {
		p.t.Errorf("%q printed %d bytes, want %d:\n%.300q\n%.300q", p.Args[1:], len(got), len(want), got, want)
	}
}

// fails checks the exit code and the last line of standard error.
func (p *process) fails(code int, cause string) {
	p.t.Helper()
	p.exits(code)
	lines := strings.Split(strings.TrimSpace(p.stderr.String()), "\n")
	if last := lines[len(lines)-1]; !strings.Contains(last, cause) {
		p.t.Errorf("%q: the error is %q, want %q in it", p.Args[1:], last, cause)
	}
}

func startBroker(t *testing.T, args ...string) (address string) {
	t.Helper()
	return program(t, "pipit-broker", append(args, "--listen", "127.0.0.1:0")...).ready().address()
}

// silentAddress is a port of the test's own that never answers.
func silentAddress(t *testing.T) string {
	t.Helper()
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	return socket.LocalAddr().String()
}

func tempFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
