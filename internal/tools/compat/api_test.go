//go:build compat

package compat

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func TestExportedNames(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		for _, change := range apidiff.ModuleChanges(publicPackages(t, released), publicPackages(t, today)).Changes {
			if !change.Compatible {
				t.Error(change.Message)
			}
		}
	})
}

func publicPackages(t *testing.T, v version) *apidiff.Module {
	listed, err := packages.Load(&packages.Config{Dir: v.source, Mode: packages.NeedName}, "./...")
	must(t, err)
	var paths []string
	for _, p := range listed {
		if p.Name != "main" && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal") {
			paths = append(paths, p.PkgPath)
		}
	}
	loaded, err := packages.Load(&packages.Config{Dir: v.source, Mode: packages.NeedTypes | packages.NeedModule}, paths...)
	must(t, err)
	if len(paths) == 0 || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("the public packages in %s do not load", v.source)
	}
	module := &apidiff.Module{Path: loaded[0].Module.Path}
	for _, p := range loaded {
		module.Packages = append(module.Packages, p.Types)
	}
	return module
}
