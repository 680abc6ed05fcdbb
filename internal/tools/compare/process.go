package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/procfs"
)

const (
	logTail   = 4096
	stopGrace = 5 * time.Second
)

// Pipit and NATS log "ready" once they serve, and Mosquitto "running".
var readyLine = regexp.MustCompile(`(?m)\bready\b|mosquitto version .* running$`)

// cleanEnvironment leaves out the user's own Pipit settings.
func cleanEnvironment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PIPIT_") })
}

// findTool also looks where Debian keeps programs that are not on a user's path.
func findTool(name string) (string, error) {
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed: on Debian, apt-get install iproute2 nftables mosquitto", name)
}

func runTool(ctx context.Context, name string, args ...string) error {
	path, err := findTool(name)
	if err != nil {
		return err
	}
	if output, err := exec.CommandContext(ctx, path, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w: %s", filepath.Base(name), args[0], err, bytes.TrimSpace(output))
	}
	return nil
}

// process is a child that runs until it is stopped, or its input ends.
type process struct {
	*exec.Cmd
	ready, exited chan struct{}
	err           error // set before exited is closed

	mu      sync.Mutex
	log     []byte // the end of its standard error
	isReady bool
}

func newProcess(path string, args ...string) *process {
	p := &process{Cmd: exec.Command(path, args...), ready: make(chan struct{}), exited: make(chan struct{})}
	p.Env, p.Stderr, p.SysProcAttr = cleanEnvironment(), p, diesWithParent()
	return p
}

// Write takes the child's log.
func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.log = append(p.log, text...)
	if !p.isReady && readyLine.Match(p.log) {
		p.isReady = true
		close(p.ready)
	}
	p.log = p.log[max(0, len(p.log)-logTail):]
	return len(text), nil
}

func (p *process) start() error {
	if err := p.Start(); err != nil {
		return err
	}
	go func() {
		p.err = p.Wait()
		close(p.exited)
	}()
	return nil
}

// startReady leaves no process behind when it fails.
func (p *process) startReady(ctx context.Context) error {
	if err := p.start(); err != nil {
		return err
	}
	select {
	case <-p.ready:
		return nil
	case <-p.exited:
		return p.blame(errors.New("exited before it was ready"))
	case <-ctx.Done():
		p.kill()
		return p.blame(errors.New("was not ready in time"))
	}
}

// blame adds the program's name and last words to err.
func (p *process) blame(err error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	log := bytes.TrimSpace(p.log)
	return fmt.Errorf("%s: %w: %s", filepath.Base(p.Path), err, log[bytes.LastIndexByte(log, '\n')+1:])
}

// finish waits for a process that has been told to end, and reports how it did.
func (p *process) finish() error {
	select {
	case <-p.exited:
	case <-time.After(stopGrace):
		p.kill()
	}
	if p.err != nil {
		return p.blame(p.err)
	}
	return nil
}

// steady fails if a Pipit client has exited, or has logged the loss of a session.
func (p *process) steady() error {
	select {
	case <-p.exited:
		return p.blame(errors.New("exited early"))
	default:
	}
	p.mu.Lock()
	disconnected := bytes.Contains(p.log, []byte("disconnected"))
	p.mu.Unlock()
	if disconnected {
		return p.blame(errors.New("lost a session"))
	}
	return nil
}

func (p *process) kill() {
	_ = p.Process.Kill() // it may have exited already
	<-p.exited
}

// usage is what a process has consumed so far.
type usage struct {
	cpu      float64 // seconds
	resident int     // bytes
}

func usageOf(pid int) (usage, error) {
	proc, err := procfs.NewProc(pid)
	if err != nil {
		return usage{}, err
	}
	stat, err := proc.Stat()
	return usage{stat.CPUTime(), stat.ResidentMemory()}, err
}
