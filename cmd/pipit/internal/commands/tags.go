package commands

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/codec/tagline"
	"github.com/pipit-iot/pipit/internal/text"
)

const (
	tagsDialTimeout = 10 * time.Second
	// tagsLastAnswers is how long a server that does not hang up after the end of
	// the input may be silent.
	tagsLastAnswers = 2 * time.Second
)

func tagsCommand() *cobra.Command {
	var stay bool
	cmd := &cobra.Command{
		Use:   "tags HOST PORT",
		Short: "Chat over the tag protocol",
		Long: `Chat over the tag protocol, with pipit-broker --tags or any other server.

Type +dota to subscribe and -dota to unsubscribe. A line with #dota in it goes to
everyone who subscribed. It ends with its input, or when the server hangs up.`,
		Example: `  pipit tags 127.0.0.1 5151
  echo 'good game #dota' | pipit tags ::1 5151
  echo +dota | pipit tags --stay 127.0.0.1 5151`,
		Args: cobra.ExactArgs(2),
		RunE: config.Run(func(ctx context.Context, env config.Env) error { return runTags(ctx, env, stay) }),
	}
	cmd.Flags().BoolVar(&stay, "stay", false, "go on printing what arrives after the input has ended")
	return cmd
}

// tagChat is a connection to a tag server, between a keyboard and a screen.
type tagChat struct {
	env     config.Env
	conn    *net.TCPConn
	leaving atomic.Bool
	unsent  atomic.Int64
}

func runTags(ctx context.Context, env config.Env, stay bool) error {
	host, port := strings.Trim(env.Args[0], "[]"), env.Args[1]
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return config.Usagef("the port is %q: want a number from 1 to 65535", port)
	}
	address := net.JoinHostPort(host, port)
	conn, err := (&net.Dialer{Timeout: tagsDialTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return fmt.Errorf("%w: is pipit-broker running with --tags %s?", err, address)
	}
	defer conn.Close()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	context.AfterFunc(ctx, func() { conn.Close() })
	env.Log.Info("ready", "server", address)

	chat := &tagChat{env: env, conn: conn.(*net.TCPConn)}
	// Nothing can interrupt a read of the keyboard, so this ends with the process.
	go func() {
		if err := chat.send(); err != nil {
			stop(err)
		} else if !stay {
			chat.leave()
		}
	}()
	err = chat.print()
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil:
		return fmt.Errorf("the chat with %s: %w", address, err)
	case !chat.leaving.Load():
		env.Log.Info("the server closed the connection")
	}
	if unsent := chat.unsent.Load(); unsent > 0 && !env.Interactive() {
		return fmt.Errorf("%d of the input's lines could not be sent", unsent)
	}
	return nil
}

// send passes on the input's valid lines. It fails only if the input does.
func (c *tagChat) send() error {
	input := bufio.NewReader(text.NewReader(c.env.Stdin))
	for number := 1; ; number++ {
		line, more, err := input.ReadLine()
		line = bytes.Clone(line)
		for more && err == nil { // the start of it is enough to be refused
			_, more, err = input.ReadLine()
		}
		if len(line) == 0 && errors.Is(err, io.EOF) {
			return nil
		} else if err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("reading the input: %w", err)
		}
		if err = tagline.Check(line); err == nil {
			_, err = c.conn.Write(append(line, '\n'))
		}
		if err != nil {
			c.unsent.Add(1)
			c.env.Log.Warn("not sent", "line", number, "error", err)
		}
	}
}

// leave tells the server that no more will come. If that fails, so does print.
func (c *tagChat) leave() {
	c.leaving.Store(true)
	_ = c.conn.CloseWrite()
	c.awaitLastAnswers()
}

func (c *tagChat) awaitLastAnswers() {
	if c.leaving.Load() {
		_ = c.conn.SetReadDeadline(time.Now().Add(tagsLastAnswers))
	}
}

// print shows the server's lines until it has finished.
func (c *tagChat) print() error {
	lines := bufio.NewScanner(c.conn)
	lines.Split(func(data []byte, _ bool) (int, []byte, error) {
		line, size, err := tagline.Cut(data)
		return size, line, err
	})
	for lines.Scan() {
		if _, err := c.env.Stdout.Write(append(text.AppendEscaped(nil, lines.Bytes()), '\n')); err != nil {
			return err
		}
		c.awaitLastAnswers()
	}
	if errors.Is(lines.Err(), os.ErrDeadlineExceeded) {
		return nil
	}
	return lines.Err()
}
