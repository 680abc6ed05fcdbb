//go:build unix

// Package recipes_test runs the recipes of docs/devices.md, as the page gives them,
// with the real programs and a fake of each firmware.
package recipes_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/internal/testkit/firmware"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

var (
	docs = filepath.Join(testenv.Root(), "docs")

	fenced = regexp.MustCompile("(?s)```yaml\n(.*?)```")
	// A command is indented by four spaces, and goes on in lines that are indented further.
	indented = regexp.MustCompile(`(?m)^    (\S.*(?:\n     .*)*)`)
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(docs, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// A section is a family's part of the page.
type section struct {
	t             *testing.T
	heading, text string
}

func readSection(t *testing.T, heading string) section {
	t.Helper()
	_, text, found := strings.Cut(read(t, "devices.md"), "\n## "+heading+"\n")
	if !found {
		t.Fatalf("the page has no section %q", heading)
	}
	text, _, _ = strings.Cut(text, "\n## ")
	return section{t, heading, text}
}

// settingsFile is the one that the page's table gives for the family.
func (s section) settingsFile() string {
	return s.first(regexp.MustCompile(`\| \[`+s.heading+`\]\(#.*?\) \| \[.*?\]\((.*?)\)`), read(s.t, "devices.md"))
}

func (s section) yaml() string { return s.first(fenced, s.text) }

func (s section) first(pattern *regexp.Regexp, text string) string {
	s.t.Helper()
	match := pattern.FindStringSubmatch(text)
	if match == nil {
		s.t.Fatalf("%s: nothing matches %s", s.heading, pattern)
	}
	return match[1]
}

// commands returns those that begin with prefix, of which there must be one.
func (s section) commands(prefix string) (commands []string) {
	s.t.Helper()
	for _, match := range indented.FindAllStringSubmatch(fenced.ReplaceAllString(s.text, ""), -1) {
		if strings.HasPrefix(match[1], prefix) {
			commands = append(commands, match[1])
		}
	}
	if commands == nil {
		s.t.Fatalf("%s: no command begins with %q", s.heading, prefix)
	}
	return commands
}

func (s section) actuator() []string { return words(s.t, s.commands("pipit-actuator")[0]) }

// curl gives a device each request to the host: its body if it has one, or else its URL.
func (s section) curl(host string, device *firmware.Device) *firmware.Device {
	for _, command := range s.commands("curl") {
		if args := words(s.t, command); strings.HasPrefix(args[1], "http://"+host+"/") {
			device.SetUp(args[len(args)-1])
		}
	}
	return device
}

// words has a real shell split a command, so that wrong quoting shows.
func words(t *testing.T, command string) []string {
	t.Helper()
	output := run(t, exec.Command("/bin/sh", "-c", `printf '%s\0' `+command))
	return strings.Split(strings.TrimSuffix(output, "\x00"), "\x00")
}
