package lab

import (
	"archive/tar"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/docker/docker/api/types/build"
)

const module = "github.com/pipit-iot/pipit"

// Image is one that the checkout has a Dockerfile for.
type Image struct {
	Tag        string
	dockerfile string
	packages   string
}

// The images of the Compose files.
var (
	PipitImage = Image{"pipit:local", "Dockerfile", "./cmd/..."}
	NATSImage  = Image{"pipit-nats:local", "Dockerfile.nats", "github.com/nats-io/nats-server/v2"}
)

// Build makes an image with no registry. The local Go toolchain stands in for the
// Dockerfile's builder, and its last stage runs as it is. dir is in the checkout.
func (l *Lab) Build(ctx context.Context, dir string, image Image) (err error) {
	root, err := checkout(ctx, dir)
	if err != nil {
		return err
	}
	staging, err := os.MkdirTemp("", "pipit-image-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(staging)) }()
	if err := stageDockerfile(filepath.Join(root, image.dockerfile), staging); err != nil {
		return err
	}
	engine, err := l.docker.ServerVersion(ctx)
	if err != nil {
		return err
	}
	compile := exec.CommandContext(ctx, "go", "build", "-trimpath", "-ldflags=-s -w",
		"-o", filepath.Join(staging, "out", "bin")+string(filepath.Separator), image.packages)
	compile.Dir, compile.Env = root, append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+engine.Arch)
	if output, err := compile.CombinedOutput(); err != nil {
		return fmt.Errorf("compiling %s: %w\n%s", image.packages, err, output)
	}
	return l.buildFolder(ctx, staging, image.Tag)
}

func checkout(ctx context.Context, dir string) (string, error) {
	if _, err := exec.LookPath("go"); err != nil {
		return "", errors.New("building with no registry needs Go; with one, `docker compose build` does it")
	}
	list := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", module)
	list.Dir = dir
	output, err := list.Output()
	if err != nil {
		return "", errors.New("this is not Pipit's checkout: run it there")
	}
	return strings.TrimSpace(string(output)), nil
}

func stageDockerfile(path, staging string) error {
	dockerfile, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	last := bytes.LastIndex(dockerfile, []byte("\nFROM "))
	if last < 0 {
		return fmt.Errorf("%s has no stage after its builder", path)
	}
	staged := append([]byte("FROM scratch AS build\nCOPY out /out\n"), dockerfile[last:]...)
	return errors.Join(
		os.MkdirAll(filepath.Join(staging, "out", "data"), 0o755),
		os.WriteFile(filepath.Join(staging, "Dockerfile"), staged, 0o644))
}

func (l *Lab) buildFolder(ctx context.Context, folder, tag string) error {
	archive, err := archiveOf(folder)
	if err != nil {
		return err
	}
	response, err := l.docker.ImageBuild(ctx, archive, build.ImageBuildOptions{Tags: []string{tag}, Remove: true, ForceRemove: true})
	if err != nil {
		return err
	}
	// The engine reports a failed step in the stream, not in the status.
	for steps := json.NewDecoder(response.Body); ; {
		var step struct{ Error string }
		if err := steps.Decode(&step); errors.Is(err, io.EOF) {
			return response.Body.Close()
		} else if err != nil {
			return errors.Join(err, response.Body.Close())
		} else if step.Error != "" {
			return errors.Join(fmt.Errorf("building %s: %s", tag, step.Error), response.Body.Close())
		}
	}
}

// archiveOf makes everything executable, since Windows keeps no such mode.
func archiveOf(folder string) (io.Reader, error) {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	err := filepath.WalkDir(folder, func(path string, entry os.DirEntry, err error) error {
		if err != nil || path == folder {
			return err
		}
		header := &tar.Header{Name: filepath.ToSlash(path[len(folder)+1:]), Mode: 0o755, Typeflag: tar.TypeDir}
		var content []byte
		if !entry.IsDir() {
			if content, err = os.ReadFile(path); err != nil {
				return err
			}
			header.Typeflag, header.Size = tar.TypeReg, int64(len(content))
		}
		if err = w.WriteHeader(header); err == nil {
			_, err = w.Write(content)
		}
		return err
	})
	return &archive, errors.Join(err, w.Close())
}
