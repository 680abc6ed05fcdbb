//go:build compat

package compat

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// releases lists the released commits, oldest first.
var releases = []string{
	"206ea53",
}

// A version is a source tree and the programs built from it.
type version struct{ source, bin string }

// eachRelease runs test for every release, beside the other tests.
func eachRelease(t *testing.T, test func(t *testing.T, released, today version)) {
	t.Parallel()
	for _, commit := range releases {
		t.Run(commit, func(t *testing.T) {
			if _, err := output(testenv.Root(), "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
				testenv.Missing(t, "the release is not in this checkout's history: "+err.Error())
			}
			test(t, build(t, commit), build(t, workTree))
		})
	}
}

const workTree = ""

var built = struct {
	sync.Mutex
	versions map[string]version
}{versions: map[string]version{}}

// build keeps sources and programs in the user's cache, where the go command finds
// them up to date the next time.
func build(t *testing.T, commit string) version {
	built.Lock()
	defer built.Unlock()
	if v, ok := built.versions[commit]; ok {
		return v
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	cache = filepath.Join(cache, "pipit-compat")
	v := version{testenv.Root(), filepath.Join(cache, fmt.Sprintf("bin-%.6x", sha256.Sum256([]byte(testenv.Root()+commit))))}
	if commit != workTree {
		v.source = filepath.Join(cache, commit)
		extract(t, commit, v.source)
	}
	for _, target := range []string{"./cmd/...", filepath.Join(testenv.Root(), "internal/tools/compat/testdata/device/device.go")} {
		_, err := output(v.source, "go", "build", "-buildvcs=false", "-o", v.bin+string(filepath.Separator), target)
		must(t, err)
	}
	built.versions[commit] = v
	return v
}

// extract makes folder in one step, so that an interrupted run leaves no half of it.
func extract(t *testing.T, commit, folder string) {
	if _, err := os.Stat(folder); err == nil {
		return
	}
	must(t, os.MkdirAll(filepath.Dir(folder), 0o700))
	partial := fmt.Sprintf("%s.%d", folder, os.Getpid())
	must(t, os.Mkdir(partial, 0o700))
	defer os.RemoveAll(partial)
	archive := filepath.Join(t.TempDir(), "release.tar")
	_, err := output(testenv.Root(), "git", "archive", "--output", archive, commit)
	must(t, err)
	_, err = output(partial, "tar", "-xf", archive)
	must(t, err)
	if err := os.Rename(partial, folder); !os.IsExist(err) { // another run may have been first
		must(t, err)
	}
}

func output(folder, program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = folder
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	return string(out), err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
