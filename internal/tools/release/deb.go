package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// nfpm is run and not imported, so that its many dependencies stay out of the
// module that users of the client depend on.
const nfpm = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"

// deb packs the stage as debian/nfpm.yaml says.
func (r *release) deb(ctx context.Context, t target, stage string) (path string, err error) {
	if err := copyEmbedded("debian", stage); err != nil {
		return "", err
	}
	if err := completeUnits(filepath.Join(stage, "debian")); err != nil {
		return "", err
	}
	path = filepath.Join(r.out, fmt.Sprintf("pipit_%s_%s.deb", r.version, t.debArch))
	absolute, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	pack := exec.CommandContext(ctx, "go", "run", nfpm, "package", "--config", "debian/nfpm.yaml", "--packager", "deb", "--target", absolute)
	pack.Dir = stage
	pack.Env = append(os.Environ(),
		"ARCH="+t.debArch,
		"VERSION="+strings.Replace(r.version, "-", "~", 1), // which sorts before the release itself
		fmt.Sprint("SOURCE_DATE_EPOCH=", r.date.Unix()))
	_, err = run(pack)
	return path, err
}

// completeUnits ends each unit with the part that they all share.
func completeUnits(dir string) error {
	shared, err := files.ReadFile("debian/hardening.conf")
	if err != nil {
		return err
	}
	units, err := filepath.Glob(filepath.Join(dir, "*.service"))
	if err != nil {
		return err
	}
	for _, unit := range units {
		own, err := os.ReadFile(unit)
		if err != nil {
			return err
		}
		if err := os.WriteFile(unit, append(own, shared...), 0o644); err != nil {
			return err
		}
	}
	return nil
}
