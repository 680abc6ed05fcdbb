// Package config owns what all of Pipit's programs share: help, version,
// settings, logging, signals and exit codes. It knows no program's own flags.
//
// A program is a cobra command with flags bound to its own fields:
//
//	func main() {
//		var room string
//		cmd := &cobra.Command{
//			Use:     "pipit-sensor",
//			Short:   "Publish temperature readings",
//			Example: "  pipit-sensor --room kitchen",
//			RunE: config.Run(func(ctx context.Context, env config.Env) error {
//				env.Log.Info("ready", "room", room)
//				<-ctx.Done()
//				return nil
//			}),
//		}
//		cmd.Flags().StringVar(&room, "room", "", "the room to report on")
//		config.Main(cmd)
//	}
//
// By the time the run function is called, each flag that was not given has
// been filled from its PIPIT_* variable or else from the settings file, and
// counts as Changed. A command with no Args takes no arguments.
package config

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pipit-iot/pipit/internal/text"
)

const (
	exitSuccess = 0
	exitFailure = 1
	exitUsage   = 2
)

// Env is what a run function gets from its surroundings.
type Env struct {
	Args           []string // what is left of the command line after the flags
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	Log            *slog.Logger // writes to Stderr

	logs *logOutput
}

// RedirectLog sends the lines of Log, and of every logger derived from it, to
// w until restore is called. A terminal view uses it to keep the screen clean.
// Each Write is one whole line.
func (e Env) RedirectLog(w io.Writer) (restore func()) {
	previous := e.logs.swap(w)
	return func() { e.logs.swap(previous) }
}

// Interactive reports whether both standard input and output are a terminal.
func (e Env) Interactive() bool {
	return IsTerminal(e.Stdin) && IsTerminal(e.Stdout)
}

// IsTerminal reports whether a reader or writer is a terminal.
func IsTerminal[Stream any](stream Stream) bool {
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Run makes a command's RunE from a run function, whose context ends on SIGINT
// or SIGTERM. Returning that context's error counts as a clean stop.
func Run(run func(ctx context.Context, env Env) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		logs := &logOutput{w: cmd.ErrOrStderr()}
		log, flush := newLogger(logs, cmd.Flags())
		defer flush()
		return run(cmd.Context(), Env{
			Args:  args,
			Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr(),
			Log: log, logs: logs,
		})
	}
}

// Main runs root as the whole program, and exits.
func Main(root *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	os.Exit(Execute(ctx, root, os.Args[1:]))
}

// Execute runs root once with the given arguments, reports a failure as one
// line on its standard error, and returns the exit code.
func Execute(ctx context.Context, root *cobra.Command, args []string) int {
	addSharedFlags(root)
	root.SetArgs(shieldNegatives(root, args))
	started := false
	prepare(root, func() { started = true })

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil || ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return exitSuccess
	}
	line := cmd.CommandPath() + ": " + text.Escape(strings.ReplaceAll(err.Error(), "\n", "; "))
	if _, wrongUsage := errors.AsType[usageError](err); wrongUsage || !started {
		fmt.Fprintf(root.ErrOrStderr(), "%s (see %s --help)\n", line, cmd.CommandPath())
		return exitUsage
	}
	fmt.Fprintln(root.ErrOrStderr(), line)
	return exitFailure
}

// Usagef formats an error that is the caller's mistake, so the program exits with 2.
func Usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func addSharedFlags(root *cobra.Command) {
	root.SetFlagErrorFunc(explainFlag)
	root.SetVersionTemplate("{{.Root.Name}} {{.Version}}\n")
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return applySettings(cmd) }
	root.PersistentFlags().String(configFlag, "", "read settings from this YAML, TOML or JSON `file`; flags and PIPIT_* variables beat it")
	addLogFlags(root.PersistentFlags())
}

// prepare gives every command in the tree the same manners. Whatever fails
// before onStart is called is wrong usage.
func prepare(cmd *cobra.Command, onStart func()) {
	cmd.Version = Version()
	cmd.Args = explainArgs(cmd.Args)
	cmd.SuggestionsMinimumDistance = 2
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if run == nil { // only a group of commands
			return cmd.Help()
		}
		onStart()
		return run(cmd, unshield(args))
	}
	for _, sub := range cmd.Commands() {
		prepare(sub, onStart)
	}
}
