// Package shell owns running the command line that a user gave as a setting.
// Nothing is ever spliced into that line: other text reaches it through the
// environment only. The package knows nothing of what the command is for.
package shell

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
)

// MaxOutput is how much of each of a command's two outputs is kept.
const MaxOutput = 64 << 10

// ErrCannotRun is wrapped when the shell could not find or start the command.
var ErrCannotRun = errors.New("the command cannot be run")

// Run runs line in the system's shell, with further NAME=value variables, and
// returns the start of its standard output. When ctx ends, the command is killed
// together with what it started, and the error is the context's cause.
func Run(ctx context.Context, line string, variables ...string) (output []byte, err error) {
	var stdout, stderr head
	cmd := command(ctx, line)
	cmd.Env = append(environment(), variables...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.WaitDelay = 100 * time.Millisecond // what it left running may hold the pipes open
	err = cmd.Run()
	switch {
	case err == nil, errors.Is(err, exec.ErrWaitDelay):
		return stdout, nil
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || isNotFound(exit.ExitCode()) {
		err = fmt.Errorf("%w: %w", ErrCannotRun, err)
	}
	if message := strings.TrimSpace(string(stderr)); message != "" {
		lastLine := message[strings.LastIndexByte(message, '\n')+1:]
		err = fmt.Errorf("%w: %.200q", err, lastLine)
	}
	return nil, err
}

// environment leaves out the broker's password, which is not the command's business.
func environment() (variables []string) {
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "PIPIT_PASSWORD=") {
			variables = append(variables, variable)
		}
	}
	return variables
}

// A head keeps the first MaxOutput bytes written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), MaxOutput-len(*h))]...)
	return len(p), nil
}
