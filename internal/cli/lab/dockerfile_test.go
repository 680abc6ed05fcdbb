//go:build compose

package lab_test

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The real Dockerfile is built with no registry and no network: its builder is
// the local Go toolchain, with the local module cache as its proxy.
func TestDockerfile(t *testing.T) {
	const builder, image = "pipit-builder:test", "pipit-dockerfile:test"
	needDocker(t)
	top := &topology{t: t, env: os.Environ()}
	goEnv := func(name string) string { return strings.TrimSpace(top.output(top.command("go", "env", name))) }

	root := t.TempDir()
	top.must(os.Mkdir(filepath.Join(root, "tmp"), 0o777))
	top.must(os.Symlink(goEnv("GOROOT"), filepath.Join(root, "goroot")))
	top.must(os.Symlink(top.imageCache(), filepath.Join(root, "cache")))
	top.stageModules(filepath.Join(goEnv("GOMODCACHE"), "cache", "download"), filepath.Join(root, "modules"))

	archive := exec.Command("tar", "--create", "--dereference", "--exclude=testdata", "--exclude=goroot/test", "--exclude=*_test.go", "-C", root, ".")
	load := top.command("docker", "import", "--change", "ENV PATH=/goroot/bin GOROOT=/goroot HOME=/root GOCACHE=/cache GOTOOLCHAIN=local", "-", builder)
	load.Stdin = top.stream(archive)
	top.output(load)
	defer func() { _ = exec.Command("docker", "rmi", "--force", image, builder).Run() }()

	top.output(top.command("docker", "build", "--network", "none", "--force-rm", "--tag", image,
		"--build-arg", "BUILDER="+builder, "--build-arg", "GOPROXY=file:///modules", "."))
	for _, program := range []string{"pipit", "pipit-broker", "pipit-sensor", "pipit-actuator", "pipit-dashboard", "pipit-hunt"} {
		if got := top.output(top.command("docker", "run", "--rm", "--network", "none", image, program, "--version")); !strings.HasPrefix(got, program+" ") {
			t.Errorf("%s --version printed %q", program, got)
		}
	}
	if user := top.output(top.command("docker", "inspect", "--format", "{{.Config.User}}", image)); user != "65532:65532\n" {
		t.Errorf("the image runs as %q", user)
	}
}

// stageModules links what the build downloads into a folder laid out as a proxy.
func (top *topology) stageModules(cache, proxy string) {
	link := func(path string) {
		if relative, found := strings.CutPrefix(path, cache); found {
			top.must(os.MkdirAll(filepath.Dir(proxy+relative), 0o755))
			if err := os.Symlink(path, proxy+relative); !errors.Is(err, os.ErrExist) {
				top.must(err)
			}
		}
	}
	listing, err := top.command("go", "mod", "download", "-json").Output()
	top.must(err)
	for modules := json.NewDecoder(strings.NewReader(string(listing))); ; {
		var module struct{ Info, Zip string }
		if err := modules.Decode(&module); errors.Is(err, io.EOF) {
			break
		} else {
			top.must(err)
		}
		link(module.Info)
		link(module.Zip)
	}
	// The module graph needs the go.mod files of more versions than are built.
	top.must(filepath.WalkDir(cache, func(path string, _ os.DirEntry, err error) error {
		if strings.HasSuffix(path, ".mod") {
			link(path)
		}
		return err
	}))
}
