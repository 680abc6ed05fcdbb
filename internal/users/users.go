// Package users owns the users file: its form, its password hashes, and how it
// is changed safely. It must not know how a broker enforces it.
//
//	# A comment.
//	user kitchen
//	  password $argon2id$v=19$m=19456,t=2,p=1$...
//	  allow publish temperature/kitchen
//	  allow subscribe "living room/#"
//	  deny subscribe "living room/camera"
//	  pattern publish status/%u/%c
//	  limit sessions 4
//
//	anonymous
//	  allow subscribe temperature/#
//
// The form grows only by lines that earlier releases refuse, so none misreads it.
package users

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/internal/text"
	"github.com/pipit-iot/pipit/internal/topic"
)

// Anonymous is the name of the entry for clients that give none.
const Anonymous = ""

const maxName = 255

// User is one entry.
type User struct {
	Name               string
	Password           Hash // zero for Anonymous, and for a user who needs a certificate
	Publish, Subscribe Filters
	Operator           bool
	Limits             Limits
}

// Limits bound all of a user's sessions together. 0 is no limit.
type Limits struct {
	Sessions          int
	Retained, Backlog int64 // bytes
}

// Label names the entry in a message.
func (u User) Label() string {
	if u.Name == Anonymous {
		return "anonymous"
	}
	return "user " + quote(u.Name)
}

// Settings returns the lines under the entry's heading, but for a password's hash.
func (u User) Settings() []string {
	var lines []string
	add := func(given bool, line string) {
		if given {
			lines = append(lines, line)
		}
	}
	add(u.Name != Anonymous && u.Password == Hash{}, "password "+noPassword)
	add(u.Operator, "operator")
	for _, list := range u.lists() {
		for _, filter := range *list.filters {
			lines = append(lines, list.rule+" "+quote(filter))
		}
	}
	add(u.Limits.Sessions > 0, "limit sessions "+strconv.Itoa(u.Limits.Sessions))
	add(u.Limits.Retained > 0, "limit retained "+text.Size(u.Limits.Retained).String())
	add(u.Limits.Backlog > 0, "limit backlog "+text.Size(u.Limits.Backlog).String())
	return lines
}

type list struct {
	rule    string
	filters *[]string
}

func (u *User) lists() []list {
	return []list{
		{"allow publish", &u.Publish.Allow}, {"deny publish", &u.Publish.Deny},
		{"allow subscribe", &u.Subscribe.Allow}, {"deny subscribe", &u.Subscribe.Deny},
		{"pattern publish", &u.Publish.Pattern}, {"except publish", &u.Publish.Except},
		{"pattern subscribe", &u.Subscribe.Pattern}, {"except subscribe", &u.Subscribe.Except},
	}
}

// Check reports what is wrong with the name, the filters or the limits.
func (u User) Check() error {
	if len(u.Name) > maxName || !utf8.ValidString(u.Name) || strings.ContainsFunc(u.Name, unicode.IsControl) {
		return fmt.Errorf("bad user name %.40q: want up to %d bytes of text", u.Name, maxName)
	}
	if u.Limits.Sessions < 0 {
		return errors.New("the limit on sessions is below 0")
	}
	for _, list := range u.lists() {
		for _, filter := range *list.filters {
			if err := topic.CheckFilter(filter); err != nil {
				return err
			}
		}
	}
	if u.Publish.exceptsNothing() || u.Subscribe.exceptsNothing() {
		return fmt.Errorf("%s has an except rule and no pattern for it to narrow: deny narrows allow", u.Label())
	}
	return nil
}

func (u User) lines() []string {
	lines := []string{u.Label()}
	if u.Password != (Hash{}) {
		lines = append(lines, "  password "+u.Password.String())
	}
	for _, setting := range u.Settings() {
		lines = append(lines, "  "+setting)
	}
	return lines
}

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
