package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/text"
)

// maxPassword leaves room for the rest of a HELLO in one packet.
const maxPassword = 255

// readPassword asks a terminal twice without echo, or reads a pipe if told to.
func readPassword(ctx context.Context, env config.Env, fromStdin bool) (password string, err error) {
	if terminal, ok := env.Stdin.(*os.File); ok && config.IsTerminal(terminal) {
		password, err = askTwice(ctx, terminal, env.Stderr)
	} else if fromStdin {
		var content []byte
		content, err = io.ReadAll(io.LimitReader(text.NewVerbatimReader(env.Stdin), 2*maxPassword))
		password = strings.TrimRight(string(content), "\r\n")
	} else {
		err = config.Usagef("there is no terminal to ask for the password: pipe it in with --password-stdin")
	}
	switch {
	case err != nil:
		return "", err
	case password == "":
		return "", errors.New("the password is empty: for clients without one, add --anonymous")
	case len(password) > maxPassword || strings.ContainsAny(password, "\r\n\x00"):
		return "", fmt.Errorf("the password must be one line of at most %d bytes", maxPassword)
	}
	return password, nil
}

func askTwice(ctx context.Context, terminal *os.File, prompts io.Writer) (string, error) {
	// In raw mode Ctrl-C is a key, so echo is always switched back on.
	fd := int(terminal.Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	defer term.Restore(fd, before) //nolint:errcheck // nothing more could be done for the terminal
	console := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{terminal, prompts}, "")
	var answers [2]string
	for i, prompt := range []string{"Password: ", "Again: "} {
		if answers[i], err = console.ReadPassword(prompt); err != nil || ctx.Err() != nil {
			return "", errors.New("no password was given: nothing was changed")
		}
	}
	if answers[0] != answers[1] {
		return "", errors.New("the passwords differ: nothing was changed")
	}
	return answers[0], nil
}
