package commands

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/pipit-iot/pipit/internal/cli/config"
)

// promptLimit is where package term silently stops taking characters.
const promptLimit = 4096

// A prompt is a line being edited at the foot of a terminal. What is written
// to it, and what is logged, appears above that line.
type prompt struct {
	editor *term.Terminal
	screen *os.File
	close  func()
}

// openPrompt needs env to be interactive. keys is its standard input, or a wrapper of it.
func openPrompt(env config.Env, keys io.Reader, complete func(typed string) string) (*prompt, error) {
	keyboard, screen := env.Stdin.(*os.File), env.Stdout.(*os.File)
	cooked, err := term.MakeRaw(int(keyboard.Fd()))
	if err != nil {
		return nil, fmt.Errorf("preparing the terminal: %w", err)
	}
	p := &prompt{screen: screen, editor: term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{keys, screen}, "pipit> ")}
	p.editor.AutoCompleteCallback = func(line string, cursor int, key rune) (string, int, bool) {
		if key != '\t' {
			return "", 0, false
		}
		completed := complete(line[:cursor])
		return completed + line[cursor:], len(completed), true
	}
	restoreLog := func() {}
	if config.IsTerminal(env.Stderr) {
		restoreLog = env.RedirectLog(p)
	}
	p.close = func() {
		restoreLog()
		fmt.Fprint(screen, clearLine)
		_ = term.Restore(int(keyboard.Fd()), cooked) // it fails only if the terminal has gone
	}
	return p, nil
}

func (p *prompt) Write(lines []byte) (int, error) {
	p.followWidth()
	return p.editor.Write(lines)
}

func (p *prompt) readLine() (string, error) {
	for {
		p.followWidth()
		line, err := p.editor.ReadLine()
		if errors.Is(err, term.ErrPasteIndicator) {
			err = nil
		}
		if err != nil || len([]rune(line)) < promptLimit {
			return line, err
		}
		fmt.Fprintf(p, "error: the prompt holds fewer than %d characters: send more with pipit pub --file\n", promptLimit)
	}
}

// followWidth asks each time, because Windows has no signal for a resize.
func (p *prompt) followWidth() {
	if width, height, err := term.GetSize(int(p.screen.Fd())); err == nil && width > 0 {
		_ = p.editor.SetSize(width, height) // a failed repaint shows in the next write
	}
}

// typeAhead holds the keys that come while a command runs. A raw terminal sends
// no signal, so someone has to keep reading to notice Ctrl-C.
type typeAhead struct {
	chunks chan []byte
	unread bytes.Buffer
}

func newTypeAhead() *typeAhead {
	const mostChunks = 1024
	return &typeAhead{chunks: make(chan []byte, mostChunks)}
}

// fill returns errQuit at Ctrl-C, and nil when the keyboard or ctx ends.
func (t *typeAhead) fill(ctx context.Context, keyboard io.Reader) error {
	const ctrlC = 3
	defer close(t.chunks)
	for {
		chunk := make([]byte, 256)
		n, err := keyboard.Read(chunk)
		if bytes.IndexByte(chunk[:n], ctrlC) >= 0 {
			return errQuit
		}
		if err != nil {
			return nil
		}
		select {
		case t.chunks <- chunk[:n]:
		case <-ctx.Done():
			return nil
		}
	}
}

func (t *typeAhead) Read(p []byte) (int, error) {
	if t.unread.Len() == 0 {
		t.unread.Write(<-t.chunks)
	}
	return t.unread.Read(p) // io.EOF once chunks is closed
}
