package shell

import (
	"context"
	"os/exec"
	"strconv"
	"syscall"
)

// command passes line on untouched, because cmd.exe does not undo Go's quoting.
// /v:on offers !NAME!, which unlike %NAME% is not parsed again as a command.
func command(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "cmd.exe")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		CmdLine:       `cmd.exe /d /v:on /s /c "` + line + `"`,
		CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP,
	}
	cmd.Cancel = func() error {
		if exec.Command("taskkill", "/t", "/f", "/pid", strconv.Itoa(cmd.Process.Pid)).Run() != nil {
			return cmd.Process.Kill()
		}
		return nil
	}
	return cmd
}

func isNotFound(exitCode int) bool { return exitCode == 9009 }
