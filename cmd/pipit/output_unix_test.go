//go:build unix

package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// fullPipe returns a pipe whose next write blocks.
func fullPipe(t *testing.T) (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { reader.Close(); writer.Close() })
	raw, err := writer.SyscallConn()
	must(t, err)
	must(t, raw.Write(func(fd uintptr) bool {
		for err == nil {
			_, err = syscall.Write(int(fd), []byte("\n"))
		}
		return true
	}))
	return reader, writer
}

// eachBadReader runs test with a pipe whose reader has stopped, and one whose reader has gone.
func eachBadReader(t *testing.T, test func(t *testing.T, pipe *os.File)) {
	t.Parallel()
	for _, name := range []string{"stopped", "gone"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			reader, writer := fullPipe(t)
			if name == "gone" {
				reader.Close()
			}
			test(t, writer)
		})
	}
}

func (p *process) writingTo(pipe *os.File) *process {
	p.Stdout, p.Stderr = pipe, pipe
	return p.start()
}

// The bad pipe takes the place of the log after the ready line, which has the addresses.
func TestBrokerServesWhateverBecomesOfItsOutput(t *testing.T) {
	for _, name := range []string{"stopped", "gone"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			reader, writer, err := os.Pipe()
			must(t, err)
			defer reader.Close()
			folder := t.TempDir()
			keyLog := filepath.Join(folder, "keys")
			must(t, syscall.Mkfifo(keyLog, 0o600))
			program(t, "pipit", "cert", "--dir", folder, "127.0.0.1").exits(0)
			b := program(t, "pipit-broker", "--listen", "127.0.0.1:0", "--dtls", "127.0.0.1:0", "--http", "127.0.0.1:0", "--trace", "--key-log", keyLog,
				"--tls-cert", filepath.Join(folder, "cert.pem"), "--tls-key", filepath.Join(folder, "key.pem")).writingTo(writer)
			writer.Close()
			must(t, reader.SetReadDeadline(time.Now().Add(patience)))
			for !strings.Contains(b.stderr.String(), " http=") {
				line := make([]byte, 4096)
				n, err := reader.Read(line)
				must(t, err)
				_, _ = b.stderr.Write(line[:n])
			}
			if name == "gone" {
				reader.Close()
			}

			const count = 40000 // whose trace is more than a spool holds
			pipit(t, b.address(), "pub", "--lines", "--window", "64", "a").reading(strings.Repeat(strings.Repeat("x", 250)+"\n", count)).exits(0)
			pipit(t, "pipits://"+b.stderr.await(t, `dtls=(\S+)`), "pub", "a", "b", "--ca", filepath.Join(folder, "ca.pem"), "--key-log", keyLog).exits(0)
			get := func(path string) string {
				response, err := (&http.Client{Timeout: patience}).Get("http://" + b.stderr.await(t, `http=(\S+)`) + path)
				must(t, err)
				defer response.Body.Close()
				body, err := io.ReadAll(response.Body)
				must(t, err)
				return string(body)
			}
			_, dropped, _ := strings.Cut(get("/metrics"), `pipit_lines_dropped_total{output="trace"} `)
			if health := get("/healthz"); health != "ok\n" || dropped == "" || dropped[0] == '0' {
				t.Errorf("health is %q, and the count of dropped lines %.10q", health, dropped)
			}
			b.signal(syscall.SIGTERM).exits(0)
		})
	}
}

func TestRoomsAreControlledWhateverBecomesOfTheOutput(t *testing.T) {
	eachBadReader(t, func(t *testing.T, pipe *os.File) {
		b := testbroker.Start(t, broker.Config{})
		relay, demo := testbroker.Reserve(t), testbroker.Reserve(t) // their ready lines cannot be read
		var running []*process
		for _, line := range []string{
			"pipit-hunt world --cheat --size 2 --broker " + b.Addr,
			"pipit-dashboard --broker " + b.Addr,
			"pipit-actuator --room r --broker " + b.Addr,
			"pipit-sensor --room r --interval 5ms --broker " + b.Addr,
			"pipit relay --listen " + relay + " --to " + b.Addr,
			"pipit demo --interval 20ms --listen " + demo,
		} {
			words := strings.Fields(line + " --log-level debug")
			running = append(running, program(t, words[0], words[1:]...).writingTo(pipe))
		}
		for address, confirmations := range map[string]int{relay: 200, demo: 20} {
			c := b.Client(client.Config{Broker: address})
			must(t, c.Subscribe(testbroker.Context(t), "done/+"))
			testbroker.Take(t, c, confirmations)
		}
		for _, p := range running {
			p.signal(syscall.SIGTERM)
		}
		for _, p := range running {
			p.exits(0)
		}
	})
}

func TestAFailureEndsAProgramWhoseLogIsBlocked(t *testing.T) {
	eachBadReader(t, func(t *testing.T, pipe *os.File) {
		program(t, "pipit-broker", "--listen", silentAddress(t)).writingTo(pipe).exits(1)
	})
}

func TestABurstLosesNoLineOfTheTrace(t *testing.T) {
	const count = 100000
	file, err := os.Create(filepath.Join(t.TempDir(), "trace"))
	must(t, err)
	defer file.Close()
	b := program(t, "pipit-broker", "--listen", "127.0.0.1:0", "--trace")
	b.Stdout = file
	pipit(t, b.ready().address(), "pub", "--name", "p", "--lines", "--window", "64", "a").reading(numbered("", 1, count)).exits(0)
	b.signal(syscall.SIGTERM).exits(0)
	if trace, err := os.ReadFile(file.Name()); err != nil || string(trace) != numbered("p -> a ", 1, count) {
		t.Errorf("the trace has %d lines: %v", strings.Count(string(trace), "\n"), err)
	}
}

func TestTheActuatorsCommandKeepsItsSIGPIPE(t *testing.T) {
	status := filepath.Join(t.TempDir(), "status")
	actuator := program(t, "pipit-actuator", "--room", "r", "--broker", startBroker(t), "--exec", `sh -c 'kill -PIPE $$'; echo $? > `+status)
	actuator.start().stdout.await(t, "idle")
	if got, err := os.ReadFile(status); string(got) != fmt.Sprintln(128+int(syscall.SIGPIPE)) {
		t.Errorf("a child that was sent SIGPIPE ended with %q, %v", got, err)
	}
}
