package config

import (
	"errors"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/internal/spool"
	"github.com/pipit-iot/pipit/internal/text"
)

const (
	logFormatFlag = "log-format"
	logLevelFlag  = "log-level"
)

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}

func addLogFlags(flags *pflag.FlagSet) {
	Choice(flags, logFormatFlag, "text", "how to write logs", "text", "json")
	Choice(flags, logLevelFlag, "info", "the least that is worth logging", "debug", "info", "warn", "error")
}

// newLogger returns the logger that flags ask for, and a function that reports
// the repeats it is still holding back.
func newLogger(w *logOutput, flags *pflag.FlagSet) (log *slog.Logger, flush func()) {
	options := &slog.HandlerOptions{Level: logLevels[flags.Lookup(logLevelFlag).Value.String()]}
	var handler slog.Handler = slog.NewTextHandler(w, options)
	if flags.Lookup(logFormatFlag).Value.String() == "json" {
		handler = slog.NewJSONHandler(w, options)
	}
	repeats := newRepeats(handler)
	return slog.New(limitedHandler{handler, repeats, w.stderr}), repeats.flush
}

// logOutput is where log lines go. It finishes the escaping that slog begins.
type logOutput struct {
	stderr *spool.Writer

	mu   sync.Mutex
	w    io.Writer
	line []byte
}

func newLogOutput(cmd *cobra.Command) *logOutput {
	stderr := spool.NewWriter(cmd.ErrOrStderr())
	return &logOutput{stderr: stderr, w: stderr}
}

func (o *logOutput) Write(line []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.line = text.AppendEncoded(o.line[:0], line)
	if _, err := o.w.Write(o.line); err != nil {
		return 0, err
	}
	return len(line), nil
}

func (o *logOutput) swap(w io.Writer) (previous io.Writer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	previous, o.w = o.w, w
	return previous
}

// Choice defines a flag that takes one of a few words.
func Choice(flags *pflag.FlagSet, name, value, usage string, options ...string) *string {
	c := &choice{value, options}
	flags.Var(c, name, usage)
	return &c.chosen
}

type choice struct {
	chosen  string
	options []string
}

func (c *choice) String() string { return c.chosen }
func (c *choice) Type() string   { return strings.Join(c.options, "|") }

func (c *choice) Set(word string) error {
	word = strings.ToLower(strings.TrimSpace(word))
	if !slices.Contains(c.options, word) {
		return errors.New("want one of " + strings.Join(c.options, ", "))
	}
	c.chosen = word
	return nil
}
