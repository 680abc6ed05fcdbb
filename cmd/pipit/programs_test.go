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

	"github.com/pipit-iot/pipit/cmd/pipit/internal/commands"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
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

func TestEveryClientTakesABadAddressForWrongUsage(t *testing.T) {
	for _, line := range []string{
		"pipit pub a b", "pipit sub a", "pipit shell", "pipit ping", "pipit bench", "pipit-dashboard",
		"pipit-sensor --room r", "pipit-actuator --room r", "pipit-hunt world", "pipit-hunt play", "pipit-hunt status",
	} {
		words := strings.Fields(line + " --broker 127.0.0.1:99999")
		program(t, words[0], words[1:]...).fails(2, "127.0.0.1:99999")
	}
}

func TestMistakesOfAHurriedUserAreWrongUsage(t *testing.T) {
	const server = "pipit-broker --listen 127.0.0.1:0 "
	for line, cause := range map[string]string{
		server + "--mqtt 1883":            "write 127.0.0.1:1883",
		server + "--http 127.0.0.1:99999": "--http 127.0.0.1:99999: want host:port",
		server + "--dtls 127.0.0.1:0":     "need --tls-cert",
		server + "--max-queue 0":          "--max-queue 0",
		server + "--max-absence 0s":       "--max-absence 0s",
		server + "--max-sessions=-1":      "--max-sessions -1",
		server + "--max-topic 2KiB":       "1024 bytes",
		"pipit publish a b":               "did you mean pub?",
		"pipit subscribe a":               "did you mean sub?",
		"pipit demo --listen :0":          "stays on loopback",
	} {
		words := strings.Fields(line)
		program(t, words[0], words[1:]...).fails(2, cause)
	}
	program(t, "pipit-broker", "--listen", silentAddress(t)).fails(1, "cannot listen")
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
