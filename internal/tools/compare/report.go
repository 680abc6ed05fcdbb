package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/text"
)

const (
	beginMarker = "<!-- compare: begin -->"
	endMarker   = "<!-- compare: end -->"
	chartName   = "performance.svg"
)

type report struct {
	setting string
	lines   []line
}

// describe says what the figures were measured on.
func (b *bed) describe(ctx context.Context) string {
	setting := fmt.Sprintf("Measured on %s with %d cores (%s), Linux %s, %s, nats-server %s and Mosquitto %s. The peers' TCP uses %s.",
		time.Now().Format(time.DateOnly), runtime.NumCPU(), processorName(), versionOf(ctx, "uname", "-r"), runtime.Version(),
		versionOf(ctx, b.path("nats-server"), "-v"), versionOf(ctx, "mosquitto", "-h"), congestionControl())
	if b.quick {
		setting += " This was a quick run: the figures mean little."
	}
	return setting
}

var versionNumber = regexp.MustCompile(`\d+\.\d+\.\d+`)

func versionOf(ctx context.Context, tool, flag string) string {
	if path, err := findTool(tool); err == nil {
		output, _ := exec.CommandContext(ctx, path, flag).Output() // Mosquitto's help ends in failure
		if version := versionNumber.Find(output); version != nil {
			return string(version)
		}
	}
	return "(missing)"
}

func (r report) markdown() string {
	var table, notes strings.Builder
	fmt.Fprintf(&table, "| Case | %s | Ratio | Target | Result |\n|---|--:|--:|--:|---|---|---|\n", strings.Join(systemNames[:], " | "))
	for _, l := range r.lines {
		cells := []string{l.title, l.show(l.pipit), l.show(l.nats), l.show(l.mosquitto), l.showRatio(), l.showTarget(), string(l.result())}
		fmt.Fprintf(&table, "| %s |\n", strings.Join(cells, " | "))
		if err := l.failure(); err != nil {
			fmt.Fprintf(&notes, "- %s: `%s`\n", l.title, text.Escape(strings.NewReplacer("\n", "; ", "`", "'").Replace(err.Error())))
		}
		if l.note != "" {
			fmt.Fprintf(&notes, "- %s: %s.\n", l.title, l.note)
		}
	}
	if notes.Len() > 0 {
		notes.WriteString("\n")
	}
	return table.String() + "\n" + notes.String() + r.setting + "\n"
}

// readPage returns what stands before and after the generated part, markers included.
func readPage(path string) (before, after string, err error) {
	page, err := os.ReadFile(path)
	if err != nil {
		return "", "", fmt.Errorf("%w: run from the root of the checkout, or give -page", err)
	}
	before, rest, _ := strings.Cut(string(page), beginMarker)
	_, after, found := strings.Cut(rest, endMarker)
	if !found {
		return "", "", fmt.Errorf("%s has no place for the table: add the lines %s and %s", path, beginMarker, endMarker)
	}
	return before + beginMarker, endMarker + after, nil
}

func (r report) save(page string) error {
	before, after, err := readPage(page)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(filepath.Dir(page), chartName), []byte(chart(r.lines)), 0o644); err != nil {
		return err
	}
	generated := fmt.Sprintf("\n%s\n![The table's figures as bars](%s)\n", r.markdown(), chartName)
	return os.WriteFile(page, []byte(before+generated+after), 0o644)
}
