//go:build unix

package config

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// withoutSIGPIPE gives standard output or error another descriptor, since Go ends a
// program for a broken pipe only on 1 and 2. Ignoring the signal would also change
// the commands whose output is their result, and every child process.
func withoutSIGPIPE(w io.Writer) io.Writer {
	for fd, file := range []*os.File{1: os.Stdout, 2: os.Stderr} {
		if w == io.Writer(file) {
			if duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 3); err == nil {
				return os.NewFile(uintptr(duplicate), file.Name())
			}
		}
	}
	return w
}
