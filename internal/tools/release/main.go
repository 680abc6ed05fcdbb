// Release builds Pipit's archives, Debian packages and their checksums.
//
//	go run ./internal/tools/release --stamp 1.2.3
package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
)

const module = "github.com/pipit-iot/pipit"

// target is a platform to build for.
type target struct {
	name     string // as in --target, and in file names with an underscore
	os, arch string
	debArch  string // empty if there is no Debian package
}

var targets = []target{
	{"linux/amd64", "linux", "amd64", "amd64"},
	{"linux/arm64", "linux", "arm64", "arm64"},
	{"linux/armv7", "linux", "arm", "armhf"},
	{"macos/amd64", "darwin", "amd64", ""},
	{"macos/arm64", "darwin", "arm64", ""},
	{"windows/amd64", "windows", "amd64", ""},
}

// release is one version of one checkout.
type release struct {
	root, out string
	version   string
	// date is the commit's, so that building twice gives the same bytes.
	date time.Time
}

func main() { config.Main(command()) }

func command() *cobra.Command {
	var (
		r     release
		names []string
	)
	for _, t := range targets {
		names = append(names, t.name)
	}
	cmd := &cobra.Command{
		Use:     "release",
		Short:   "Build archives, Debian packages and checksums",
		Example: "  go run ./internal/tools/release --stamp 1.2.3 --target linux/amd64",
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			chosen, err := choose(names)
			if err != nil {
				return err
			}
			if err := r.describe(ctx); err != nil {
				return err
			}
			return r.make(ctx, chosen, func(path string) { fmt.Fprintln(env.Stdout, path) })
		}),
	}
	cmd.Flags().StringVar(&r.version, "stamp", "", "the `version` to release (default the commit's tag, or else 0.0.0 with its date and hash)")
	cmd.Flags().StringVar(&r.out, "out", "dist", "the `folder` to write to")
	cmd.Flags().StringSliceVar(&names, "target", names, "the `platforms` to build for")
	return cmd
}

func choose(names []string) (chosen []target, err error) {
	for _, name := range names {
		i := slices.IndexFunc(targets, func(t target) bool { return t.name == name })
		if i < 0 {
			return nil, config.Usagef("unknown --target %q", name)
		}
		chosen = append(chosen, targets[i])
	}
	return chosen, nil
}

var semanticVersion = regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`)

// describe fills in what the checkout knows.
func (r *release) describe(ctx context.Context) (err error) {
	if r.root, err = run(exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", module)); err != nil {
		return err
	}
	git := func(args ...string) (string, error) {
		return run(exec.CommandContext(ctx, "git", append([]string{"-C", r.root}, args...)...))
	}
	commit, err := git("log", "-1", "--format=%ct %h")
	if err != nil && r.version == "" {
		return fmt.Errorf("%w: outside a git clone, give --stamp", err)
	}
	seconds, hash, _ := strings.Cut(commit, " ")
	r.date = time.Now()
	if unix, err := strconv.ParseInt(seconds, 10, 64); err == nil {
		r.date = time.Unix(unix, 0).UTC()
	}
	if r.version == "" {
		if r.version, err = git("describe", "--exact-match", "--tags", "--match=v[0-9]*"); err != nil {
			r.version = "0.0.0-" + r.date.Format("20060102150405") + ".g" + hash
		}
	}
	if r.version = strings.TrimPrefix(r.version, "v"); !semanticVersion.MatchString(r.version) {
		return config.Usagef("bad version %q: want one such as 1.2.3 or 1.2.3-rc.1", r.version)
	}
	return nil
}

func (r *release) make(ctx context.Context, chosen []target, report func(path string)) error {
	if err := os.MkdirAll(r.out, 0o755); err != nil {
		return err
	}
	var checksums []byte
	for _, t := range chosen {
		paths, err := r.pack(ctx, t)
		if err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
		for _, path := range paths {
			content, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			checksums = fmt.Appendf(checksums, "%x  %s\n", sha256.Sum256(content), filepath.Base(path))
			report(path)
		}
	}
	path := filepath.Join(r.out, "SHA256SUMS")
	if err := os.WriteFile(path, checksums, 0o644); err != nil {
		return err
	}
	report(path)
	return nil
}

// pack builds one target, and returns the files that it wrote.
func (r *release) pack(ctx context.Context, t target) (paths []string, err error) {
	stage, err := os.MkdirTemp("", "pipit-release-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(stage)
	if err := r.stage(ctx, t, stage); err != nil {
		return nil, err
	}
	archive, err := r.archive(t, stage)
	if err != nil || t.debArch == "" {
		return []string{archive}, err
	}
	deb, err := r.deb(ctx, t, stage)
	return []string{archive, deb}, err
}

// run returns a command's output, or an error with what it complained of.
func run(cmd *exec.Cmd) (string, error) {
	var complaint strings.Builder
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", strings.Join(cmd.Args[:2], " "), err, strings.TrimSpace(complaint.String()))
	}
	return strings.TrimSpace(string(output)), nil
}
