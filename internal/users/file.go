package users

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// File is a parsed users file. It keeps its text, so that a change leaves the
// other entries and the comments as their author wrote them.
type File struct {
	lines   []string
	entries []entry
	index   map[string]int // of each name in entries
}

// entry is a user and the lines from its heading to its last setting.
type entry struct {
	User
	start, end      int
	hasPasswordLine bool
}

// Users returns the entries in the file's order.
func (f *File) Users() []User {
	users := make([]User, len(f.entries))
	for i, e := range f.entries {
		users[i] = e.User
	}
	return users
}

// Find returns the entry of that name.
func (f *File) Find(name string) (User, bool) {
	e, found := f.find(name)
	return e.User, found
}

func (f *File) find(name string) (entry, bool) {
	if i, found := f.index[name]; found {
		return f.entries[i], true
	}
	return entry{}, false
}

// Set adds entries, or replaces those of the same names: all of them, or none.
func (f *File) Set(users ...User) error {
	var added, lines []string
	replaced, size := map[string][]string{}, 0
	for _, u := range users {
		if err := u.Check(); err != nil {
			return err
		}
		written := u.lines()
		if size += len(strings.Join(written, "\n")); size > maxFileSize {
			return errWouldBeTooLarge
		}
		if _, found := f.index[u.Name]; found {
			replaced[u.Name] = written
		} else {
			added = append(append(added, ""), written...)
		}
	}
	next := 0
	for _, e := range f.entries {
		if written, found := replaced[e.Name]; found {
			lines, next = append(append(lines, f.lines[next:e.start]...), written...), e.end
		}
	}
	lines = append(lines, f.lines[next:]...)
	if len(added) > 0 && (len(lines) == 0 || lines[len(lines)-1] == "") {
		added = added[1:]
	}
	return f.become(append(lines, added...))
}

var errWouldBeTooLarge = fmt.Errorf("it would be larger than %d MiB", maxFileSize>>20)

// ErrNoSuchUser is what Remove returns for a name that has no entry.
var ErrNoSuchUser = errors.New("no such entry")

// Remove deletes an entry.
func (f *File) Remove(name string) error {
	old, found := f.find(name)
	if !found {
		return ErrNoSuchUser
	}
	if old.start > 0 && f.lines[old.start-1] == "" {
		old.start--
	}
	return f.become(slices.Concat(f.lines[:old.start], f.lines[old.end:]))
}

// become parses the new lines, so that nothing unreadable is ever written.
func (f *File) become(lines []string) error {
	changed, err := parseLines(lines)
	if err != nil {
		return err
	}
	if len(changed.text()) > maxFileSize {
		return errWouldBeTooLarge
	}
	*f = *changed
	return nil
}

func (f *File) text() string { return strings.Join(f.lines, "\n") + "\n" }
