package users

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/pipit-iot/pipit/internal/text"
)

const (
	maxFileSize = 64 << 20
	lockWait    = 5 * time.Second
	lockPoll    = 10 * time.Millisecond
)

// Load reads the file at path.
func Load(path string) (*File, error) {
	file, err := load(path)
	if err == nil && len(file.lines) == 0 { // as a failed copy leaves it
		return nil, explain(path, errors.New("it is empty: add a user, or a comment to let nobody in"))
	}
	return file, explain(path, err)
}

func load(path string) (*File, error) {
	content, err := readText(path)
	if err != nil {
		return nil, err
	}
	return Parse(content)
}

func readText(path string) (string, error) {
	source, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer source.Close()
	content, err := io.ReadAll(io.LimitReader(text.NewVerbatimReader(source), maxFileSize+1))
	if err != nil {
		return "", err
	}
	if len(content) > maxFileSize {
		return "", fmt.Errorf("larger than %d MiB: is it the right file?", maxFileSize>>20)
	}
	return string(content), nil
}

// Edit applies change to the file at path, or to an empty one if there is none.
// Edits take turns, and a reader sees the old file or the new, never a part.
func Edit(path string, change func(*File) error) error {
	target := path
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		target = resolved
	}
	return explain(path, edit(target, change))
}

func edit(path string, change func(*File) error) (err error) {
	draft, err := claim(path + ".lock")
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			draft.Close()
			os.Remove(draft.Name())
		}
	}()
	file, err := load(path)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = &File{}, nil
	} else if err == nil {
		err = inheritAccess(draft, path)
	}
	if err != nil {
		return err
	}
	if err := change(file); err != nil {
		return err
	}
	if _, err := draft.WriteString(file.text()); err != nil {
		return err
	}
	if err := errors.Join(draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), path)
}

// claim creates the draft of the new file, which is also the lock.
func claim(path string) (*os.File, error) {
	for deadline := time.Now().Add(lockWait); time.Now().Before(deadline); time.Sleep(lockPoll) {
		draft, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if !errors.Is(err, fs.ErrExist) {
			return draft, err
		}
	}
	return nil, fmt.Errorf("another pipit user is changing it: if none is, remove %s", path)
}

func explain(path string, err error) error {
	if err == nil {
		return nil
	}
	if err = withoutPath(err); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("users file %s: %w: pipit user add makes one, in a folder that exists", path, err)
	}
	return fmt.Errorf("users file %s: %w", path, err)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
