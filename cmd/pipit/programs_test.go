package main

import (
	"debug/buildinfo"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/commands"
	"github.com/pipit-iot/pipit/internal/testenv"
)

func programNames(t *testing.T) (names []string) {
	t.Helper()
	folders, err := os.ReadDir(filepath.Join(testenv.Root(), "cmd"))
	must(t, err)
	for _, folder := range folders {
		names = append(names, folder.Name())
	}
	return names
}

func TestEveryProgramHasTheSameManners(t *testing.T) {
	for _, name := range programNames(t) {
		t.Run(name, func(t *testing.T) {
			const secret = "hunter2"
			help := program(t, name, "--help")
			help.Env = append(help.Env, "PIPIT_PASSWORD="+secret)
			if shown := help.exits(0); !strings.Contains(shown, "Examples:") || !strings.Contains(shown, "--config") || strings.Contains(shown, secret) {
				t.Errorf("--help:\n%s", shown)
			}
			if shown := program(t, name, "--version").exits(0); !strings.HasPrefix(shown, name+" ") {
				t.Errorf("--version: %q", shown)
			}
			program(t, name, "--no-such-flag").fails(2, "unknown flag: --no-such-flag")
			program(t, name, "--config", tempFile(t, "a.toml", "no-such-key = 1")).fails(2, `unknown key "no-such-key"`)
		})
	}
}

func TestEverySubcommandHasExamplesAndIsDocumented(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "commands.md"))
	must(t, err)
	for _, cmd := range commands.Root().Commands() {
		if !hasExample(cmd) || cmd.Short == "" {
			t.Errorf("%s needs a Short and an Example", cmd.CommandPath())
		}
		if !strings.Contains(string(page), "| `"+cmd.Name()) {
			t.Errorf("%s has no row in docs/commands.md", cmd.CommandPath())
		}
	}
}

func hasExample(cmd *cobra.Command) bool {
	return cmd.HasExample() || cmd.HasSubCommands() && slices.ContainsFunc(cmd.Commands(), hasExample)
}

func TestOnlyPipitLinksTheDockerAPI(t *testing.T) {
	for _, name := range programNames(t) {
		path, err := exec.LookPath(filepath.Join(testenv.Programs(t), name))
		must(t, err)
		info, err := buildinfo.ReadFile(path)
		must(t, err)
		for _, module := range info.Deps {
			if name != "pipit" && strings.HasPrefix(module.Path, "github.com/docker/") {
				t.Errorf("%s links %s", name, module.Path)
			}
		}
	}
}

func TestWrongUsageNamesTheCause(t *testing.T) {
	nobody := silentAddress(t)
	for line, cause := range map[string]string{
		"pub":                    "TOPIC [MESSAGE]",
		"pub a":                  "nothing to publish",
		"pub a b --lines":        "only one of",
		"pub a --lines --file f": "only one of",
		"pub a/+ b":              `invalid topic "a/+"`,
		"pub a b --timeout -1s":  "--timeout -1s",
		"pub a b --window 0":     "--window 0",
		"pub a b --user ann":     "PIPIT_PASSWORD",
		"sub":                    "FILTER...",
		"sub a/#/b":              "# must be the last level",
		"sub a --raw --json":     "only one of",
		"sub a --count -1":       `--count: bad value "-1"`,
	} {
		pipit(t, nobody, strings.Fields(line)...).fails(2, cause)
	}
	pipit(t, "http://"+nobody, "pub", "a", "b").fails(2, "http://")
	pipit(t, nobody, "pub", "a", "--file", "no-such-file").fails(1, "no-such-file")
}

func TestSettingsReachTheClient(t *testing.T) {
	address := startBroker(t)
	file := tempFile(t, "pipit.yaml", "\ufeffbroker: "+silentAddress(t)+"\r\nretain: yes\r\ncount: 1\r\n")
	run := func(args ...string) *process {
		p := program(t, "pipit", append(args, "--config", file)...)
		p.Env = append(p.Env, "PIPIT_BROKER="+address)
		return p
	}
	run("pub", "a", "kept").exits(0)
	run("sub", "a").prints("a kept\n")
}
