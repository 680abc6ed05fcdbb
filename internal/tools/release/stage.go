package main

import (
	"context"
	"embed"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

//go:embed settings debian
var files embed.FS

// stage lays out in dir what an archive holds.
func (r *release) stage(ctx context.Context, t target, dir string) error {
	bin := filepath.Join(dir, "bin")
	build := exec.CommandContext(ctx, "go", "build", "-trimpath", "-o", bin+string(filepath.Separator),
		"-ldflags", "-s -w -X "+module+"/internal/cli/config.version="+r.version, "./cmd/...")
	build.Dir = r.root
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+t.os, "GOARCH="+t.arch, "GOARM=7")
	if _, err := run(build); err != nil {
		return err
	}
	return r.stageBeside(dir)
}

// stageBeside adds what goes with the programs in dir/bin.
func (r *release) stageBeside(dir string) error {
	programs, err := os.ReadDir(filepath.Join(dir, "bin"))
	if err != nil {
		return err
	}
	for _, program := range programs {
		if err := writeCompletions(filepath.Join(dir, "completions"), strings.TrimSuffix(program.Name(), ".exe")); err != nil {
			return err
		}
	}
	for _, name := range []string{"README.md", "LICENSE"} {
		content, err := os.ReadFile(filepath.Join(r.root, name))
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
			return err
		}
	}
	return errors.Join(
		os.CopyFS(filepath.Join(dir, "docs"), os.DirFS(filepath.Join(r.root, "docs"))),
		copyEmbedded("settings", dir),
	)
}

func copyEmbedded(folder, dir string) error {
	source, err := fs.Sub(files, folder)
	if err != nil {
		return err
	}
	return os.CopyFS(filepath.Join(dir, folder), source)
}

// writeCompletions needs only the name, as cobra's scripts ask the program itself for the rest.
func writeCompletions(dir, program string) error {
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		if err := os.MkdirAll(filepath.Join(dir, shell), 0o755); err != nil {
			return err
		}
	}
	cmd := &cobra.Command{Use: program}
	return errors.Join(
		cmd.GenBashCompletionFileV2(filepath.Join(dir, "bash", program), true),
		cmd.GenZshCompletionFile(filepath.Join(dir, "zsh", "_"+program)),
		cmd.GenFishCompletionFile(filepath.Join(dir, "fish", program+".fish"), true),
		cmd.GenPowerShellCompletionFileWithDesc(filepath.Join(dir, "powershell", program+".ps1")),
	)
}
