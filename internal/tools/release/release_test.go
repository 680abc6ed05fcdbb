package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// staged stands a text file in for the programs, as building them all takes minutes.
func staged(t *testing.T) (r *release, stage string) {
	r = &release{root: t.TempDir(), out: t.TempDir(), version: "1.2.3", date: time.Unix(1.7e9, 0)}
	stage = t.TempDir()
	for _, path := range []string{r.root + "/README.md", r.root + "/LICENSE", r.root + "/docs/a.md", stage + "/bin/pipit"} {
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, []byte(filepath.Base(path)), 0o600))
	}
	must(t, r.stageBeside(stage))
	return r, stage
}

func TestTarHasItsModesAndRepeats(t *testing.T) {
	var archives [2][]byte
	for i := range archives {
		r, stage := staged(t)
		path, err := r.archive(targets[2], stage)
		must(t, err)
		archives[i], err = os.ReadFile(path)
		must(t, err)
	}
	if !bytes.Equal(archives[0], archives[1]) {
		t.Error("two builds differ")
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(archives[0]))
	must(t, err)
	modes, entries := map[string]int64{}, tar.NewReader(unpacked)
	for header, err := entries.Next(); err == nil; header, err = entries.Next() {
		modes[header.Name] = header.Mode
	}
	for name, want := range map[string]int64{"bin/pipit": 0o755, "docs/a.md": 0o644, "completions/zsh/_pipit": 0o644, "settings/users.conf": 0o600} {
		if got := modes["pipit_1.2.3_linux_armv7/"+name]; got != want {
			t.Errorf("%s has mode %o", name, got)
		}
	}
}

func TestWindowsGetsAZip(t *testing.T) {
	r, stage := staged(t)
	path, err := r.archive(targets[len(targets)-1], stage)
	must(t, err)
	archive, err := zip.OpenReader(path)
	must(t, err)
	defer archive.Close()
	if content, err := fs.ReadFile(archive, "pipit_1.2.3_windows_amd64/LICENSE"); err != nil || string(content) != "LICENSE" {
		t.Errorf("got %q, %v", content, err)
	}
}

func TestVersionIsChecked(t *testing.T) {
	for version, good := range map[string]bool{"v1.2.3": true, "1.2.3-rc.1": true, "1.2": false, "1.2.3 -X a=b": false, "../1.2.3": false} {
		if err := (&release{version: version}).describe(t.Context()); (err == nil) != good {
			t.Errorf("%s: %v", version, err)
		}
	}
}

func TestSamplesAndUnitsUseRealFlags(t *testing.T) {
	for file, program := range map[string]string{
		"settings/broker.yaml": "pipit-broker", "debian/pipit-broker.service": "pipit-broker",
		"settings/dashboard.yaml": "pipit-dashboard", "debian/pipit-dashboard.service": "pipit-dashboard",
		"debian/pipit-sensor@.service": "pipit-sensor", "debian/pipit-actuator@.service": "pipit-actuator",
		"settings/bridge.yaml": "pipit bridge", "debian/pipit-bridge.service": "pipit bridge",
	} {
		content, err := files.ReadFile(file)
		must(t, err)
		words := strings.Fields(program + " --help")
		help, err := run(exec.Command(filepath.Join(testenv.Programs(t), words[0]), words[1:]...))
		must(t, err)
		used := regexp.MustCompile(`(?m)^#?([a-z-]+): | --([a-z-]+) `).FindAllStringSubmatch(string(content), -1)
		if len(used) == 0 {
			t.Errorf("%s sets nothing", file)
		}
		for _, flag := range used {
			if !strings.Contains(help, "--"+flag[1]+flag[2]+" ") {
				t.Errorf("%s: %s has no %q", file, program, flag[0])
			}
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
