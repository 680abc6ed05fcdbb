// Command compare runs Pipit, Mosquitto and nats-server side by side, in a
// network namespace of its own, and writes the table and the chart of
// docs/performance.md. Run it from the root of the checkout:
//
//	go run ./internal/tools/compare
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

const (
	defaultPage = "docs/performance.md"
	// folderVariable hands the folder of built programs to the process inside the namespace.
	folderVariable = "PIPIT_COMPARE_FOLDER"
	rowTimeout     = 3 * time.Minute
)

func main() {
	only := flag.String("only", "", "run just these comma-separated `rows`: "+rowNames())
	quick := flag.Bool("quick", false, "use small sizes, to check that the rows work; the figures mean little")
	page := flag.String("page", "", "update the table in this Markdown `file`, and the chart beside it (default "+defaultPage+", after a full run only)")
	flag.Parse()
	rows, err := selectRows(*only)
	if err == nil && flag.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q: choose rows with -only", flag.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(2)
	}
	if *page == "" && *only == "" && !*quick {
		*page = defaultPage
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	if folder := os.Getenv(folderVariable); folder != "" {
		err = compare(ctx, newBed(folder, *quick), rows, *page)
	} else {
		err = buildAndEnter(ctx, *page)
	}
	stop()
	if err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(os.Stderr, "compare:", err)
		}
		os.Exit(1)
	}
}

var errReported = errors.New("the process in the namespace said what went wrong")

// buildAndEnter does what needs the real network, then runs this program again
// where there is none.
func buildAndEnter(ctx context.Context, page string) error {
	isolation, err := newNamespace()
	if err != nil {
		return err
	}
	if page != "" { // find out now, not after minutes of measuring
		if _, _, err := readPage(page); err != nil {
			return err
		}
	}
	// Not the temporary folder, which is often in memory, where a sync is free.
	cache, err := os.UserCacheDir()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(cache, 0o700); err != nil {
		return err
	}
	folder, err := os.MkdirTemp(cache, "pipit-compare-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	fmt.Fprintln(os.Stderr, "building")
	err = runTool(ctx, "go", "build", "-o", folder+string(filepath.Separator),
		"./cmd/pipit", "./cmd/pipit-broker", "github.com/nats-io/nats-server/v2")
	if err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	inner := exec.CommandContext(ctx, self, os.Args[1:]...)
	inner.Cancel = func() error { return inner.Process.Signal(os.Interrupt) }
	inner.Env = append(cleanEnvironment(), folderVariable+"="+folder)
	inner.Stdout, inner.Stderr, inner.SysProcAttr = os.Stdout, os.Stderr, isolation
	if err := inner.Start(); err != nil {
		return fmt.Errorf("cannot make a network namespace: %w: run as root, or allow user namespaces", err)
	}
	if err = inner.Wait(); inner.ProcessState.ExitCode() == 1 {
		return errReported
	}
	return err
}

func compare(ctx context.Context, b *bed, rows []row, page string) error {
	if err := setUpNamespace(ctx); err != nil {
		return err
	}
	byRow := make([][]line, len(rows))
	for _, turn := range turns(rows) {
		for i, lines := range sideBySide(turn, func(i int) []line { return runRow(ctx, b, rows[i]) }) {
			byRow[turn[i]] = lines
		}
		if ctx.Err() != nil {
			return errors.New("interrupted: nothing was written")
		}
	}
	report, failures := report{setting: b.describe(ctx), lines: slices.Concat(byRow...)}, 0
	for _, l := range report.lines {
		if l.result() == failed {
			failures++
		}
	}
	fmt.Print(report.markdown())
	if page != "" {
		if err := report.save(page); err != nil {
			return err
		}
	}
	if failures > 0 {
		return fmt.Errorf("%d of %d cases failed: the reasons are under the table", failures, len(report.lines))
	}
	return nil
}

func runRow(ctx context.Context, b *bed, r row) []line {
	began := time.Now()
	rowCtx, cancel := context.WithTimeout(ctx, rowTimeout)
	defer cancel()
	lines := r.run(rowCtx, b)
	if ctx.Err() == nil {
		for _, l := range lines {
			fmt.Fprintf(os.Stderr, "%-9s %5.1fs  %s: %s\n", r.name, time.Since(began).Seconds(), l.title, l.result())
		}
	}
	return lines
}
