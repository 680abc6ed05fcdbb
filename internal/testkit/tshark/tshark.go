// Package tshark lets tests ask Wireshark what it makes of a capture. It runs
// with no personal settings or plugins, so that every machine sees the same.
package tshark

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// Frame holds each occurrence of the fields that were asked for.
type Frame map[string][]string

// Get returns a field's occurrences, joined by commas.
func (f Frame) Get(field string) string { return strings.Join(f[field], ",") }

// Info is the field that stands for the Info column.
const Info = "_ws.col.Info"

// Run returns what tshark prints, and fails the test if it reports an error.
func Run(t testing.TB, args ...string) string {
	t.Helper()
	return RunAt(t, t.TempDir(), args...)
}

// RunAt is Run for a user with the given home folder.
func RunAt(t testing.TB, home string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "tshark"), args...)
	cmd.Env = append(os.Environ(), "HOME="+home, "APPDATA="+home, "XDG_CONFIG_HOME="+home)
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil || strings.Contains(complaints.String(), "Lua") {
		t.Fatalf("tshark %s: %v\n%s", strings.Join(args, " "), err, &complaints)
	}
	return string(output)
}

// Fields reads a capture with further arguments, and returns the fields of each frame.
func Fields(t testing.TB, file string, fields []string, args ...string) []Frame {
	t.Helper()
	args = append([]string{"-r", file, "-T", "json"}, args...)
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var packets []struct {
		Source struct{ Layers Frame } `json:"_source"`
	}
	if err := json.Unmarshal([]byte(Run(t, args...)), &packets); err != nil {
		t.Fatalf("reading tshark's output: %v", err)
	}
	frames := make([]Frame, len(packets))
	for i, packet := range packets {
		frames[i] = packet.Source.Layers
		// Wireshark 4.2 and later spell the columns in lower case.
		if info, found := frames[i][strings.ToLower(Info)]; found {
			frames[i][Info] = info
		}
	}
	return frames
}
