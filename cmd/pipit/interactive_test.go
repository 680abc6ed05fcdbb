package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/creack/pty"
)

// onTerminal starts the process on a terminal, whose screen becomes its stdout.
func (p *process) onTerminal() (keyboard io.Writer) {
	p.t.Helper()
	master, terminal, err := pty.Open()
	if errors.Is(err, pty.ErrUnsupported) {
		p.t.Skip("this system has no pseudo-terminals")
	}
	must(p.t, err)
	defer terminal.Close()
	p.t.Cleanup(func() { master.Close() })
	must(p.t, pty.Setsize(master, &pty.Winsize{Rows: 24, Cols: 80}))
	p.Stdin, p.Stdout, p.Stderr = terminal, terminal, terminal
	p.Env = append(p.Env, "TERM=xterm")
	p.start()
	go func() { _, _ = io.Copy(p.stdout, master) }() // ends with the process
	return master
}

func TestShellFromAPipe(t *testing.T) {
	address := startBroker(t)
	shell := pipit(t, address, "shell")
	input := shell.livePipe()
	shell.ready()
	for _, step := range [][2]string{
		{"\ufeff# a comment\r\n\r\ncreate 'living room'", `topic living room has id \d+`},
		{"ls", `\d+  living room`},
		{"sub a/+ b", "subscribed to a/\\+\nsubscribed to b\n"},
		{`pub a/1 {"two  spaces": 1}`, `(?m)^a/1 {"two  spaces": 1}\n`},
		{"unsub a/+", `unsubscribed from a/\+`},
		{"pub a/1 unseen\r\nretain b seen", "(?m)^b seen\n"},
		{"status", "connected to " + address},
	} {
		fmt.Fprint(input, step[0]+"\r\n")
		shell.stdout.await(t, step[1])
	}
	input.Close()
	if shown := shell.exits(0); strings.Contains(shown, "unseen") {
		t.Errorf("a message came after unsubscribe:\n%s", shown)
	}
	pipit(t, address, "shell").reading("list\npub a/# x\nlist\n").fails(1, `line 2: invalid topic "a/#"`)
}

func TestShellOnATerminal(t *testing.T) {
	address := startBroker(t)
	shell := pipit(t, address, "shell")
	keyboard := shell.onTerminal()
	shell.stdout.await(t, "pipit> ")
	fmt.Fprint(keyboard, "nonsense\rsubs\ta\rpub a half")
	shell.stdout.await(t, `(?s)error: unknown command "nonsense".*subscribed to a.*pub a half`)
	pipit(t, address, "pub", "a", "meanwhile\x1b[2J").exits(0)
	shell.stdout.await(t, `a meanwhile\\x1b\[2J\r\npipit> pub a half`)
	fmt.Fprint(keyboard, " typed\r")
	shell.stdout.await(t, "(?m)(^|\x1b\\[K)a half typed\r\n")
	fmt.Fprint(keyboard, "\x04")
	shell.exits(0)
}

func TestCtrlCLeavesTheShellDuringACommand(t *testing.T) {
	shell := pipit(t, startBroker(t), "shell")
	keyboard := shell.onTerminal()
	shell.stdout.await(t, "pipit> ")
	fmt.Fprint(keyboard, "wait 1h\r")
	shell.stdout.await(t, "1h\r\n")
	fmt.Fprint(keyboard, "impatient\x03")
	shell.exits(0)
}

func TestProgressShowsOnATerminalOnly(t *testing.T) {
	t.Parallel()
	slow := startRelay(t, startBroker(t), "--delay", "10ms").address()
	file := tempFile(t, "f", noise(40_000))
	pub := pipit(t, slow, "pub", "f", "--file", file)
	pub.onTerminal()
	pub.stdout.await(t, `100%  40.0 kB of 40.0 kB`)
	pub.exits(0)

	piped := pipit(t, slow, "pub", "f", "--file", file)
	if shown := piped.exits(0) + piped.stderr.String(); shown != "" {
		t.Errorf("without a terminal it wrote %q", shown)
	}
}

func TestDemoClosesTheLoopOnAnotherPort(t *testing.T) {
	t.Parallel()
	taken := silentAddress(t)
	demo := program(t, "pipit", "demo", "--listen", taken).ready()
	if demo.address() == taken {
		t.Fatalf("it claims the port that is taken:\n%s", demo.stderr)
	}
	pipit(t, demo.address(), "sub", "done/room3", "--count", "1").prints("done/room3 Instructions_completed_as_per_request\n")
	demo.stdout.await(t, `{"room":"room2","celsius":[\d.]+,"command":"continue_as_normal"}`)
	demo.stdout.await(t, `(?s)"room1","celsius":[\d.]+,"command":"raise_temperature".*"room1","celsius":[\d.]+,"command":"continue_as_normal"`)
	demo.stdout.await(t, `(?s)"room3","celsius":[\d.]+,"command":"lower_temperature".*"room3","celsius":[\d.]+,"command":"continue_as_normal"`)
	demo.signal(os.Interrupt).exits(0)
}

func TestDemoOnATerminal(t *testing.T) {
	demo := program(t, "pipit", "demo", "--listen", "127.0.0.1:0")
	keyboard := demo.onTerminal()
	demo.stdout.await(t, "heating")
	fmt.Fprint(keyboard, "q")
	if shown := demo.exits(0); strings.Contains(shown, "role=") {
		t.Errorf("logs spoil the screen:\n%q", shown)
	}
}
