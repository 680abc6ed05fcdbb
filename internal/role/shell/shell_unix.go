//go:build unix

package shell

import (
	"context"
	"os/exec"
	"syscall"
)

// command gives the shell a process group, so that its children end with it and
// a Ctrl-C in the terminal does not cut it short.
func command(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", line)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

func isNotFound(exitCode int) bool { return exitCode == 126 || exitCode == 127 }
