//go:build compat

package compat

import (
	"cmp"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A flag is what a script may rely on. The name that help gives its value is not.
type flag struct {
	shorthand, defaultValue string
	takesValue              bool
}

type help struct {
	flags       map[string]flag
	subcommands []string
}

var (
	flagLine       = regexp.MustCompile(`(?m)^  (?:-(\w), |    )--([\w-]+)( \S+)?  .*?(?:\(default "?(.*?)"?\))?$`)
	subcommandList = regexp.MustCompile(`(?s)\nAvailable Commands:(.*?)\n\n`)
	subcommandLine = regexp.MustCompile(`\n  (\S+)`)
)

func (v version) help(t *testing.T, command []string) help {
	text := v.run(t, "", append(slices.Clone(command), "--help")...)
	h := help{flags: map[string]flag{}}
	for _, m := range flagLine.FindAllStringSubmatch(text, -1) {
		h.flags[m[2]] = flag{shorthand: m[1], takesValue: m[3] != "", defaultValue: m[4]}
	}
	for _, m := range subcommandLine.FindAllStringSubmatch(subcommandList.FindString(text), -1) {
		h.subcommands = append(h.subcommands, m[1])
	}
	if _, ok := h.flags["help"]; !ok {
		t.Fatalf("cannot read the flags in:\n%s", text)
	}
	return h
}

func TestCommandsAndFlags(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		programs, err := os.ReadDir(filepath.Join(released.source, "cmd"))
		must(t, err)
		for _, program := range programs {
			if _, err := os.Stat(filepath.Join(today.source, "cmd", program.Name())); err != nil {
				t.Fatal(err) // the cache may still have its binary
			}
			compareCommand(t, released, today, []string{program.Name()})
		}
	})
}

func compareCommand(t *testing.T, released, today version, command []string) {
	was, is := released.help(t, command), today.help(t, command)
	t.Run(strings.Join(command, " "), func(t *testing.T) {
		for name, want := range was.flags {
			got, ok := is.flags[name]
			want.shorthand = cmp.Or(want.shorthand, got.shorthand) // it may gain one
			if !ok {
				t.Errorf("--%s is gone", name)
			} else if got != want {
				t.Errorf("--%s was %+v, and is %+v", name, want, got)
			}
		}
		fromCobra := slices.Contains(command, "help") || slices.Contains(command, "completion")
		if !t.Failed() && !fromCobra {
			checkSettings(t, today, command, was)
		}
	})
	for _, name := range was.subcommands {
		if slices.Contains(is.subcommands, name) {
			compareCommand(t, released, today, append(slices.Clone(command), name))
		} else {
			t.Errorf("%s %s is gone", strings.Join(command, " "), name)
		}
	}
}

// unusable is a value that no setting takes, so a command that reads it does not start.
var unusable = json.RawMessage(`{"nested": 1}`)

// checkSettings sees that each flag has its key and its variable. Settings are read
// in order of name, and the first bad one is reported. So a key is known by the
// complaint about it, and a variable by taking that complaint's place.
func checkSettings(t *testing.T, today version, command []string, was help) {
	file := filepath.Join(t.TempDir(), "settings.json")
	document := map[string]json.RawMessage{}
	for name := range was.flags {
		if name != "help" && name != "version" && name != "config" {
			document[name] = unusable
		}
	}
	for _, name := range slices.Sorted(maps.Keys(document)) {
		writeJSON(t, file, document)
		complaint := today.refusal(t, file, command)
		for ; strings.Contains(complaint, "the form is") && len(command) < 8; complaint = today.refusal(t, file, command) {
			command = append(slices.Clone(command), "argument")
		}
		aboutKey := file + ": " + name + ": "
		if !strings.Contains(complaint, aboutKey) {
			t.Fatalf("the key %s is not read: %s", name, complaint)
		}
		if delete(document, name); len(document) == 0 {
			break // with nothing left to refuse, the command would start
		}
		variable := "PIPIT_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
		_, cause, _ := strings.Cut(complaint, aboutKey)
		complaint = today.refusal(t, file, append([]string{variable + "=1"}, command...))
		if strings.Contains(complaint, aboutKey) || strings.Contains(complaint, variable+": "+cause) {
			t.Errorf("%s is not read", variable)
		}
	}
}

func (v version) refusal(t *testing.T, file string, command []string) string {
	t.Helper()
	p := v.start(t, append([]string{"PIPIT_CONFIG=" + file}, command...)...)
	if p.exitCode() != 2 {
		p.fatal("a bad setting must end it with exit code 2")
	}
	return p.stderr.String()
}

func writeJSON(t *testing.T, file string, document map[string]json.RawMessage) {
	text, err := json.Marshal(document)
	must(t, err)
	must(t, os.WriteFile(file, text, 0o600))
}

// The rooms are the one setting that has no flag.
func TestRoomKeys(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		file := filepath.Join(t.TempDir(), "settings.json")
		writeJSON(t, file, map[string]json.RawMessage{"window": unusable, "rooms": json.RawMessage(`[{
			"name": "hall", "topic": "tele/hall", "field": "t", "unit": "F", "match": "id=7",
			"stale": "5m", "low": 18, "high": "75F", "hysteresis": 0.5}]`)})
		for _, v := range []version{released, today} {
			if complaint := v.refusal(t, file, []string{"pipit-dashboard"}); !strings.Contains(complaint, file+": window: ") {
				t.Errorf("%s does not read the room: %s", v.source, complaint)
			}
		}
	})
}
