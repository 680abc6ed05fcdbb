package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/pipit-iot/pipit/internal/cli/bench"
)

const pipeBuffer = 64 << 10

// commands loads a broker through real `pipit pub --lines` and `pipit sub` processes.
func (b *bed) commands(flags []string) bench.Dialer {
	return func(context.Context, bench.Role) (bench.Conn, error) {
		return &commandConn{program: b.path("pipit"), flags: flags}, nil
	}
}

// commandConn starts its process on first use, when the topic is known. It
// publishes on that one topic.
type commandConn struct {
	program string
	flags   []string
	process *process
	input   *os.File
	lines   *bufio.Writer
}

func (c *commandConn) Publish(ctx context.Context, topic string, payload []byte) error {
	if c.process == nil {
		if err := c.startPub(topic); err != nil {
			return err
		}
	}
	if c.lines.Available() <= len(payload) {
		if err := c.Flush(ctx); err != nil {
			return err
		}
	}
	_, err := c.lines.Write(append(append(c.lines.AvailableBuffer(), payload...), '\n'))
	return err
}

func (c *commandConn) startPub(topic string) error {
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reader.Close()
	p := newProcess(c.program, append([]string{"pub", topic, "--lines"}, c.flags...)...)
	p.Stdin = reader
	if err := p.start(); err != nil {
		writer.Close()
		return err
	}
	c.process, c.input, c.lines = p, writer, bufio.NewWriterSize(writer, pipeBuffer)
	return nil
}

// Flush only hands the lines over. That all were acknowledged shows in the exit status.
func (c *commandConn) Flush(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { c.input.Close() })()
	if err := c.lines.Flush(); err != nil {
		return cmp.Or(ctx.Err(), c.process.finish(), err)
	}
	return nil
}

func (c *commandConn) Subscribe(ctx context.Context, filters []string, handle func([]byte)) error {
	p := newProcess(c.program, append(append([]string{"sub"}, filters...), c.flags...)...)
	p.Stdout = &lineSplitter{handle: handle}
	if err := p.startReady(ctx); err != nil {
		return err
	}
	c.process = p
	return nil
}

func (c *commandConn) Close() error {
	switch {
	case c.process == nil:
		return nil
	case c.input != nil:
		c.input.Close()
	default:
		_ = c.process.Process.Signal(os.Interrupt) // if it has exited, finish says why
	}
	return c.process.finish()
}

// lineSplitter hands on the payload of each TOPIC PAYLOAD line written to it.
type lineSplitter struct {
	handle  func([]byte)
	partial []byte
}

func (s *lineSplitter) Write(text []byte) (int, error) {
	s.partial = append(s.partial, text...)
	rest := s.partial
	for end := bytes.IndexByte(rest, '\n'); end >= 0; end = bytes.IndexByte(rest, '\n') {
		s.handle(rest[bytes.IndexByte(rest[:end], ' ')+1 : end])
		rest = rest[end+1:]
	}
	if len(rest) > pipeBuffer {
		return 0, errors.New("a line is longer than any message that was sent")
	}
	s.partial = append(s.partial[:0], rest...)
	return len(text), nil
}
