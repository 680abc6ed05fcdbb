package config

import "runtime/debug"

// version is stamped into a release with
//
//	-ldflags "-X github.com/pipit-iot/pipit/internal/cli/config.version=1.2.3"
var version string

// Version is the stamped version, or else what the Go toolchain recorded.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
