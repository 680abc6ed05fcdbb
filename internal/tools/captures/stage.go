package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

const (
	// delay each way dwarfs the scheduler's, so that packets keep their order from run to run.
	delay    = 12 * time.Millisecond
	patience = 5 * time.Minute // compiling included
)

// stage is a pipit-broker process with --capture, behind a relay. After a step
// has failed, the rest do nothing.
type stage struct {
	folder, program string
	address         string
	broker          *exec.Cmd
	files           []string // one for each run of the broker
	relay           *simnet.Relay
	clients         []*client.Client
	err             error
}

func onLoopback(story func(context.Context, *stage)) func(context.Context, string) error {
	return func(ctx context.Context, path string) error {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		folder, err := os.MkdirTemp("", "pipit-captures")
		if err != nil {
			return err
		}
		defer os.RemoveAll(folder)
		s := &stage{folder: folder, program: filepath.Join(folder, "pipit-broker.exe"), address: "127.0.0.1:0"}
		if err = s.open(ctx); err == nil {
			story(ctx, s)
		}
		if err := errors.Join(err, s.close()); err != nil {
			return err
		}
		return relabel(s.files, s.address, path)
	}
}

func (s *stage) open(ctx context.Context) (err error) {
	build := exec.CommandContext(ctx, "go", "build", "-o", s.program, "github.com/pipit-iot/pipit/cmd/pipit-broker")
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building pipit-broker, which works only inside the checkout: %w\n%s", err, output)
	}
	if err := s.startBroker(ctx); err != nil {
		return err
	}
	s.relay, err = simnet.Listen(simnet.Config{To: s.address, Faults: simnet.Faults{Delay: delay}})
	return err
}

func (s *stage) close() error {
	s.killBroker()
	for _, c := range s.clients {
		c.Abort()
	}
	if s.relay == nil {
		return s.err
	}
	return errors.Join(s.err, s.relay.Close())
}

var readyLine = regexp.MustCompile(`ready.*?(127\.0\.0\.1:\d+)`)

func (s *stage) startBroker(ctx context.Context) error {
	file := filepath.Join(s.folder, fmt.Sprintf("run%d.pcapng", len(s.files)))
	broker := exec.CommandContext(ctx, s.program, "--listen", s.address, "--capture", file)
	log, err := broker.StderrPipe() // a story logs far less than a pipe holds
	if err == nil {
		err = broker.Start()
	}
	if err != nil {
		return err
	}
	s.broker, s.files = broker, append(s.files, file)
	var last string
	for lines := bufio.NewScanner(log); lines.Scan(); {
		last = lines.Text()
		if found := readyLine.FindStringSubmatch(last); found != nil {
			s.address = found[1]
			return nil
		}
	}
	return fmt.Errorf("the broker did not start: %s", last)
}

func (s *stage) killBroker() {
	if s.broker != nil {
		_ = s.broker.Process.Kill() // fails only if it has ended already
		_ = s.broker.Wait()         // reports the kill
		s.broker = nil
	}
}

// do runs a step once the packets of the one before have arrived.
func (s *stage) do(step func() error) {
	if s.err == nil {
		s.rest()
		s.err = step()
	}
}

func (s *stage) rest() { time.Sleep(4 * delay) }

func (s *stage) dial(ctx context.Context, name string) (c *client.Client) {
	s.do(func() (err error) {
		if c, err = client.Dial(ctx, client.Config{Broker: s.relay.Addr(), Name: name}); err == nil {
			s.clients = append(s.clients, c)
		}
		return err
	})
	return c
}

func (s *stage) publish(ctx context.Context, c *client.Client, topic, payload string) {
	s.do(func() error { return c.Publish(ctx, topic, []byte(payload)) })
}

func (s *stage) dropNext(way simnet.Direction, kind wire.PacketType) {
	dropped := false
	s.relay.SetDrop(func(going simnet.Direction, data []byte) bool {
		p, err := wire.ParsePacket(data)
		drop := !dropped && err == nil && going == way && p.Type == kind
		dropped = dropped || drop
		return drop
	})
}
