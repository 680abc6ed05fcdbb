// Package config owns what all of Pipit's programs share: help, version,
// settings, logging, signals and exit codes. It defines no program's own flags.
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

	"github.com/pipit-iot/pipit/internal/spool"
	"github.com/pipit-iot/pipit/internal/text"
)

const (
	exitSuccess = 0
	exitFailure = 1
	exitUsage   = 2
)

// Env is what a run function gets from its surroundings.
type Env struct {
	Args  []string // what is left of the command line after the flags
	Stdin io.Reader
	// Stdout is for results. It waits for its reader, and ends the program if that has gone.
	Stdout io.Writer
	Stderr io.Writer    // is spooled
	Log    *slog.Logger // writes to Stderr

	logs   *logOutput
	spools *[]*spool.Writer
}

// Spool returns a writer for lines that must not hold up the program, such as its
// status on Stdout. The log tells of losses under name. It is flushed at the end.
func (e Env) Spool(name string, w io.Writer) *spool.Writer {
	spooled := spool.NewWriter(withoutSIGPIPE(w))
	spooled.ReportTo(e.Log, name)
	*e.spools = append(*e.spools, spooled)
	return spooled
}

// RedirectLog sends the lines of Log, and of every logger derived from it, to
// w until restore is called. A terminal view uses it to keep the screen clean.
// Each Write is one whole line.
func (e Env) RedirectLog(w io.Writer) (restore func()) {
	previous := e.logs.swap(w)
	e.logs.stderr.Flush() // earlier lines must not land in what is drawn next
	return func() { e.logs.swap(previous) }
}

// Interactive reports whether both standard input and output are a terminal.
func (e Env) Interactive() bool {
	return IsTerminal(e.Stdin) && IsTerminal(e.Stdout)
}

// IsTerminal reports whether a reader or writer is a terminal.
func IsTerminal[Stream any](stream Stream) bool {
	if spooled, ok := any(stream).(*spool.Writer); ok {
		return IsTerminal(spooled.Unwrap())
	}
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Run makes a command's RunE from a run function, whose context ends on SIGINT
// or SIGTERM. Returning that context's error counts as a clean stop.
func Run(run func(ctx context.Context, env Env) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		logs := newLogOutput(cmd)
		log, flush := newLogger(logs, cmd.Flags())
		logs.stderr.ReportTo(log, "log")
		var spools []*spool.Writer
		defer func() {
			for _, spooled := range spools {
				spooled.Flush()
			}
			flush()
		}()
		return run(cmd.Context(), Env{
			Args:  args,
			Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout(), Stderr: logs.stderr,
			Log: log, logs: logs, spools: &spools,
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
	stderr := spool.NewWriter(withoutSIGPIPE(root.ErrOrStderr()))
	defer stderr.Flush()
	root.SetErr(stderr)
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
		fmt.Fprintf(stderr, "%s (see %s --help)\n", line, cmd.CommandPath())
		return exitUsage
	}
	fmt.Fprintln(stderr, line)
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
