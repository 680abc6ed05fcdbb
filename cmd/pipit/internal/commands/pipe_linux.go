package commands

import (
	"os"

	"golang.org/x/sys/unix"
)

// widenPipe lets a whole buffer through a pipe with one switch between processes.
// It does nothing to any other file or to nil, or if the system refuses.
func widenPipe(file *os.File) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 2*streamBuffer) })
	}
}
