//go:build !linux

package commands

import (
	"io"
	"os"
)

// widenPipe returns nil, as only Linux can resize a pipe.
func widenPipe(*os.File) io.ReadWriter { return nil }
