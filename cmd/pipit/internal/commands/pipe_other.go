//go:build !linux

package commands

import "os"

// widenPipe does nothing, as only Linux can resize a pipe.
func widenPipe(*os.File) {}
