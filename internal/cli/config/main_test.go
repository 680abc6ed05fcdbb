package config

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type testRoom struct {
	Name    string
	Mode    string
	Low     *float64
	MinOff  time.Duration `mapstructure:"min-off"`
	Queue   Size
	Match   map[string]string
	Sensors []testSensor
}

type testSensor struct {
	Probe      string
	WarmWithin time.Duration
}

// settings has a field of each kind that programs use.
type settings struct {
	Room    string
	User    string
	Window  int
	Low     float64
	Watch   bool
	MaxAge  time.Duration
	Queue   int64
	Filters []string
	Rooms   []testRoom
}

type outcome struct {
	settings
	args           []string
	code           int
	stdout, stderr string
}

// execute runs a program with the subcommands "run" and "other". body may be nil.
func execute(ctx context.Context, body func(context.Context, Env) error, args ...string) (got outcome) {
	run := &cobra.Command{Use: "run [A [B]]", Args: cobra.MaximumNArgs(2), RunE: Run(func(ctx context.Context, env Env) error {
		got.args = env.Args
		if body == nil {
			return nil
		}
		return body(ctx, env)
	})}
	flags := run.Flags()
	flags.StringVar(&got.Room, "room", "default", "")
	flags.StringVar(&got.User, "user", "", "")
	flags.String("users", "", "")
	flags.IntVar(&got.Window, "window", 1, "")
	flags.Float64VarP(&got.Low, "low", "l", 25, "")
	flags.BoolVar(&got.Watch, "watch", false, "")
	flags.DurationVar(&got.MaxAge, "max-age", time.Second, "")
	flags.StringArrayVar(&got.Filters, "filter", nil, "")
	SizeVar(flags, &got.Queue, "queue", 1024, "")
	Section(run, "rooms", &got.Rooms)

	other := &cobra.Command{Use: "other", RunE: Run(func(context.Context, Env) error { return nil })}
	other.Flags().String("elsewhere", "", "")

	var stdout, stderr strings.Builder
	root := &cobra.Command{Use: "prog"}
	root.AddCommand(run, other)
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	got.code = Execute(ctx, root, args)
	got.stdout, got.stderr = stdout.String(), stderr.String()
	return got
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func (o outcome) wantFailure(t *testing.T, code int, message string) {
	t.Helper()
	if o.code != code || !strings.Contains(o.stderr, message) || strings.Count(o.stderr, "\n") != 1 || o.stdout != "" {
		t.Errorf("exit %d, stdout %q, stderr %q; want exit %d and one line with %q", o.code, o.stdout, o.stderr, code, message)
	}
}

func TestWrongUsage(t *testing.T) {
	for line, want := range map[string]string{
		"rnu":                  `unknown command "rnu": did you mean run?`,
		"-3":                   `unknown command "-3"`,
		"other extra":          `unexpected argument "extra"`,
		"run a b c":            `the form is "run [A [B]]"`,
		"run --windwo 3":       "unknown flag: --windwo: did you mean --window?",
		"run --zzz":            "unknown flag: --zzz (see prog run --help)",
		"run --password=x":     "a password goes in PIPIT_PASSWORD",
		"run --window":         "flag needs an argument: --window",
		"run --window many":    `--window: bad value "many": want a whole number`,
		"run --max-age 5":      `--max-age: bad value "5": want a duration such as 500ms`,
		"run --low nan":        `--low: bad value "NaN": want a number`,
		"run --queue lots":     `--queue: bad value "lots": want a size`,
		"run --log-level loud": "want one of debug, info, warn, error",
		"run --rooms a":        "belongs in the settings file",
	} {
		t.Run(line, func(t *testing.T) {
			execute(t.Context(), nil, strings.Fields(line)...).wantFailure(t, exitUsage, want)
		})
	}
}

func TestRunErrorsBecomeOneSafeLine(t *testing.T) {
	fail := func(err error) outcome {
		return execute(t.Context(), func(context.Context, Env) error { return err }, "run")
	}
	fail(errors.New("first\nsecond \x1b[2J")).wantFailure(t, exitFailure, `prog run: first; second \x1b[2J`)
	fail(fmt.Errorf("wrapped: %w", Usagef("no %s", "room"))).wantFailure(t, exitUsage, "wrapped: no room (see prog run --help)")
	fail(context.Canceled).wantFailure(t, exitFailure, "context canceled") // no signal came
}

func TestSignalIsACleanStop(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	got := execute(ctx, func(ctx context.Context, _ Env) error { return fmt.Errorf("receiving: %w", ctx.Err()) }, "run")
	if got.code != exitSuccess || got.stderr != "" {
		t.Errorf("exit %d, stderr %q", got.code, got.stderr)
	}
	execute(ctx, func(context.Context, Env) error { return errors.New("unsaved") }, "run").wantFailure(t, exitFailure, "unsaved")
}

func TestHelpAndVersion(t *testing.T) {
	for line, want := range map[string]string{
		"":              "Available Commands",
		"run --help":    "--config file",
		"--version":     "prog " + Version() + "\n",
		"run --version": "prog " + Version() + "\n",
	} {
		got := execute(t.Context(), nil, strings.Fields(line)...)
		if got.code != exitSuccess || !strings.Contains(got.stdout, want) {
			t.Errorf("%q: exit %d, stdout %q; want %q", line, got.code, got.stdout, want)
		}
	}
}

func TestNegativeNumbersAreNotFlags(t *testing.T) {
	for _, test := range []struct {
		line string
		args []string
		low  float64
	}{
		{"run outside -3.5", []string{"outside", "-3.5"}, 25},
		{"run --watch -.5 --low -7 -12°C", []string{"-.5", "-12°C"}, -7},
		{"run -l -7 -1", []string{"-1"}, -7},
		{"run --low=-7 -1 -- -2", []string{"-1", "-2"}, -7},
	} {
		got := execute(t.Context(), nil, strings.Fields(test.line)...)
		if !slices.Equal(got.args, test.args) || got.Low != test.low {
			t.Errorf("%s: arguments %q, low %v, stderr %q", test.line, got.args, got.Low, got.stderr)
		}
	}
}
