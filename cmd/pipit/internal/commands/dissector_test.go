package commands

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/captures"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/testkit/tshark"
)

func runDissector(t *testing.T, args ...string) (code int, output string) {
	var printed bytes.Buffer
	root := Root()
	root.SetOut(&printed)
	root.SetErr(&printed)
	code = config.Execute(t.Context(), root, append([]string{"dissector"}, args...))
	return code, printed.String()
}

func TestWiresharkFindsTheInstalledDissector(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("APPDATA", home)
	for _, verb := range []string{"install", "install", "uninstall"} {
		if code, output := runDissector(t, verb); code != 0 || !strings.Contains(output, home) {
			t.Fatalf("%s: exit %d: %s", verb, code, output)
		}
		if known := strings.Contains(tshark.RunAt(t, home, "-G", "protocols"), "\tpipit"); known != (verb == "install") {
			t.Errorf("after %s, tshark knows the protocol: %v", verb, known)
		}
	}
}

func TestDissectorCommandsSayWhatHappened(t *testing.T) {
	folder := t.TempDir()
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"uninstall", "--plugins", folder}, 0, "is not installed"},
		{[]string{"install", "--plugins", folder}, 0, "installed"},
		{[]string{"install", "--plugins", filepath.Join(folder, "pipit.lua")}, 1, "--plugins names another folder"},
		{[]string{"print"}, 0, captures.Dissector()},
	} {
		if code, output := runDissector(t, c.args...); code != c.code || !strings.Contains(output, c.want) {
			t.Errorf("%v: exit %d: %.200s", c.args, code, output)
		}
	}
	if files, err := os.ReadDir(folder); err != nil || len(files) != 1 {
		t.Errorf("the folder holds %v, %v", files, err)
	}
}

func TestPluginFolderOfEachSystem(t *testing.T) {
	for system, want := range map[string]string{
		"linux": "HOME/.local/lib/wireshark/plugins", "darwin": "HOME/.local/lib/wireshark/plugins", "windows": "APPDATA/Wireshark/plugins",
	} {
		if got, err := pluginFolder(system, func(name string) string { return name }); err != nil || filepath.ToSlash(got) != want {
			t.Errorf("%s: got %s, %v", system, got, err)
		}
		if _, err := pluginFolder(system, func(string) string { return "" }); err == nil {
			t.Errorf("%s: an empty environment gave no error", system)
		}
	}
}
