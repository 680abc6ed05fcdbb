// Package users owns the users file: its form, its password hashes, and how it
// is changed safely. It must not know how a broker enforces it.
//
//	# A comment.
//	user kitchen
//	  password $argon2id$v=19$m=19456,t=2,p=1$...
//	  allow publish temperature/kitchen
//	  allow subscribe "living room/#"
//	  deny subscribe "living room/camera"
//
//	anonymous
//	  allow subscribe temperature/#
package users

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/internal/topic"
)

// Anonymous is the name of the entry for clients that give none.
const Anonymous = ""

const maxName = 255

// Filters say which topics an action is open to: those that match one of Allow
// and none of Deny.
type Filters struct{ Allow, Deny []string }

// User is one entry.
type User struct {
	Name               string
	Password           Hash // zero for Anonymous
	Publish, Subscribe Filters
}

// Label names the entry in a message.
func (u User) Label() string {
	if u.Name == Anonymous {
		return "anonymous"
	}
	return "user " + quote(u.Name)
}

// Rules returns the entry's filters as the file spells them.
func (u User) Rules() []string {
	var rules []string
	for _, list := range u.lists() {
		for _, filter := range *list.filters {
			rules = append(rules, list.rule+" "+quote(filter))
		}
	}
	return rules
}

type list struct {
	rule    string
	filters *[]string
}

func (u *User) lists() []list {
	return []list{
		{"allow publish", &u.Publish.Allow}, {"deny publish", &u.Publish.Deny},
		{"allow subscribe", &u.Subscribe.Allow}, {"deny subscribe", &u.Subscribe.Deny},
	}
}

// Check reports what is wrong with the name or the filters.
func (u User) Check() error {
	if len(u.Name) > maxName || !utf8.ValidString(u.Name) || strings.ContainsFunc(u.Name, unicode.IsControl) {
		return fmt.Errorf("bad user name %.40q: want up to %d bytes of text", u.Name, maxName)
	}
	for _, list := range u.lists() {
		for _, filter := range *list.filters {
			if err := topic.CheckFilter(filter); err != nil {
				return err
			}
		}
	}
	return nil
}

func (u User) lines() []string {
	lines := []string{u.Label()}
	if u.Name != Anonymous {
		lines = append(lines, "  password "+u.Password.String())
	}
	for _, rule := range u.Rules() {
		lines = append(lines, "  "+rule)
	}
	return lines
}

// File is a parsed users file. It keeps its text, so that a change leaves the
// other entries and the comments as their author wrote them.
type File struct {
	lines   []string
	entries []entry
}

// entry is a user and the lines from its heading to its last setting.
type entry struct {
	User
	start, end int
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
	if i := slices.IndexFunc(f.entries, func(e entry) bool { return e.Name == name }); i >= 0 {
		return f.entries[i], true
	}
	return entry{}, false
}

// Set adds an entry, or replaces the one of the same name.
func (f *File) Set(u User) error {
	if err := u.Check(); err != nil {
		return err
	}
	if old, found := f.find(u.Name); found {
		return f.splice(old.start, old.end, u.lines())
	}
	lines := u.lines()
	if len(f.lines) > 0 && f.lines[len(f.lines)-1] != "" {
		lines = slices.Insert(lines, 0, "")
	}
	return f.splice(len(f.lines), len(f.lines), lines)
}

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
	return f.splice(old.start, old.end, nil)
}

// splice parses the result, so that nothing unreadable is ever written.
func (f *File) splice(start, end int, lines []string) error {
	changed, err := parseLines(slices.Concat(f.lines[:start], lines, f.lines[end:]))
	if err == nil {
		*f = *changed
	}
	return err
}

func (f *File) text() string { return strings.Join(f.lines, "\n") + "\n" }

func quote(word string) string {
	if plain(word) {
		return word
	}
	return strconv.Quote(word)
}

// plain reports whether a word needs no quotes. Other kinds of quote and
// invisible characters do, or a deny rule could differ unseen from its topic.
func plain(word string) bool {
	return word != "" && !strings.ContainsFunc(word, func(r rune) bool {
		return r == ' ' || r == '`' || r == ',' || r == ';' || !unicode.IsPrint(r) || unicode.Is(unicode.Quotation_Mark, r)
	})
}
