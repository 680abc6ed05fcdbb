package commands

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/text"
)

func clientsCommand() *cobra.Command {
	var (
		o      operatorOptions
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "clients",
		Short: "List a broker's sessions, or kick one",
		Long: `List every session with its user, protocol, address, queue and filters.

Persistent sessions whose clients are away are listed too, and with NATS those of all
brokers. On a broker with a users file this needs the operator's right.`,
		Example: `  pipit clients
  pipit clients --json | jq -r 'select(.connected | not) | .name'
  pipit clients kick kitchen`,
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			answer, own, err := o.ask(ctx, env, operation.Clients, operation.Request{})
			if err != nil {
				return err
			}
			sessions := slices.DeleteFunc(answer.Sessions, func(s operation.Session) bool { return string(s.Name) == own })
			out, write := bufio.NewWriter(env.Stdout), writeSessionTable
			if asJSON {
				write = writeSessionLines
			}
			return cmp.Or(write(out, sessions), out.Flush())
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each session")
	o.register(cmd.Flags())
	cmd.AddCommand(kickCommand())
	return cmd
}

func writeSessionLines(w io.Writer, sessions []operation.Session) error {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	for i := range sessions {
		encoded.Reset()
		if err := encoder.Encode(&sessions[i]); err != nil {
			return err
		}
		if _, err := w.Write(text.AppendEncoded(nil, encoded.Bytes())); err != nil {
			return err
		}
	}
	return nil
}

func writeSessionTable(w io.Writer, sessions []operation.Session) error {
	rows := [][]string{{"NAME", "USER", "PROTOCOL", "ADDRESS", "SESSION", "QUEUE", "FILTERS"}}
	for _, s := range sessions {
		state, queue := "temporary", strconv.Itoa(s.Queued)
		if !s.Connected {
			state = "away " + (time.Duration(s.Away) * time.Second).String()
		} else if s.Persistent {
			state = "persistent"
		}
		if s.QueuedMore {
			queue += "+"
		}
		filters := make([]string, len(s.Filters))
		for i, filter := range s.Filters {
			filters[i] = cell(filter)
		}
		rows = append(rows, []string{cell(string(s.Name)), cell(s.User), cell(s.Protocol), cell(s.Address), state, queue, cmp.Or(strings.Join(filters, " "), "-")})
	}
	return writeTable(w, rows)
}

// maxColumn holds a UUID with a suffix. A longer cell shifts only the rest of its own row.
const maxColumn = 48

func writeTable(w io.Writer, rows [][]string) error {
	widths := make([]int, len(rows[0])-1) // the last column is not padded
	for _, row := range rows {
		for i := range widths {
			if width := utf8.RuneCountInString(row[i]); width <= maxColumn {
				widths[i] = max(widths[i], width)
			}
		}
	}
	for _, row := range rows {
		for i, width := range widths {
			row[i] = fmt.Sprintf("%-*s", width, row[i])
		}
		if _, err := fmt.Fprintln(w, strings.Join(row, "  ")); err != nil {
			return err
		}
	}
	return nil
}

// cell quotes what could pass for several cells, for none, or for another name.
func cell(s string) string {
	if quoted := strconv.Quote(s); s == "-" || strings.ContainsAny(quoted, ` \`) {
		return quoted
	}
	return cmp.Or(s, "-")
}

func kickCommand() *cobra.Command {
	var (
		o       operatorOptions
		discard bool
	)
	cmd := &cobra.Command{
		Use:   "kick NAME",
		Short: "End a client's connection, or discard its session",
		Long: `End a client's connection. Its will is published. A kick is no ban: it may connect again.

A persistent session stays, with its filters and its queue, unless --discard is given.
That also works on a session whose client is away.`,
		Example: "  pipit clients kick kitchen\n  pipit clients kick --discard broken-sensor",
		Args:    cobra.ExactArgs(1),
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			name := env.Args[0]
			if name == "" {
				return config.Usagef("the NAME is empty: pipit clients lists the names")
			}
			answer, _, err := o.ask(ctx, env, operation.Kick, operation.Request{Name: operation.Name(name), Discard: discard})
			if err != nil {
				return err
			}
			done := "kicked %s\n"
			if !answer.Connected {
				done = "discarded the session of %s\n"
			} else if discard {
				done = "kicked %s, and discarded its session\n"
			}
			_, err = fmt.Fprintf(env.Stdout, done, cell(name))
			return err
		}),
	}
	cmd.Flags().BoolVar(&discard, "discard", false, "delete the session too, with the messages that wait for it")
	o.register(cmd.Flags())
	return cmd
}
