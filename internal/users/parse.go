package users

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/internal/topic"
)

// Parse reads the text of a users file. Its errors give a line number and never
// quote a line, which might hold a password.
func Parse(text string) (*File, error) {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	var lines []string
	for line := range strings.Lines(strings.TrimRight(text, "\x1a")) { // DOS ends a file with Ctrl-Z
		lines = append(lines, strings.TrimRightFunc(line, unicode.IsSpace))
	}
	return parseLines(lines)
}

type parser struct {
	File
	headings map[string]int // the line of each name
}

func parseLines(lines []string) (*File, error) {
	p := parser{File{lines: lines}, map[string]int{}}
	for i, line := range lines {
		if err := p.parseLine(i, line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	for _, e := range p.entries {
		if e.Name != Anonymous && e.Password == (Hash{}) {
			return nil, fmt.Errorf("line %d: %s has no password: set one with pipit user add", e.start+1, e.Label())
		}
	}
	return &p.File, nil
}

func (p *parser) parseLine(index int, line string) error {
	keyword, rest := cutWord(line)
	switch keyword = strings.ToLower(keyword); {
	case isComment(keyword):
		return nil
	case !utf8.ValidString(line): // a wrong guess at a code page would make a deny rule miss
		return errors.New("it is not UTF-8: save the file as UTF-8")
	case keyword == "user":
		name, err := parseValue(rest)
		if err != nil {
			return err
		}
		return p.begin(index, name)
	case keyword == "anonymous" && isComment(rest):
		return p.begin(index, Anonymous)
	case keyword != "password" && keyword != "allow" && keyword != "deny":
		return errors.New("want user NAME, anonymous, password HASH, allow or deny; a comment starts with #")
	case len(p.entries) == 0:
		return fmt.Errorf("%s belongs under a line user NAME, or anonymous", keyword)
	}
	current := &p.entries[len(p.entries)-1]
	current.end = index + 1
	if keyword == "password" {
		return current.parsePassword(rest)
	}
	return current.parseRule(keyword, rest)
}

func (p *parser) begin(index int, name string) error {
	user := User{Name: name}
	if first, twice := p.headings[name]; twice {
		return fmt.Errorf("%s is already on line %d: keep one", user.Label(), first+1)
	}
	p.headings[name] = index
	p.entries = append(p.entries, entry{user, index, index + 1})
	return user.Check()
}

func (u *User) parsePassword(text string) (err error) {
	hash, rest := cutWord(text)
	switch {
	case u.Name == Anonymous:
		return errors.New("anonymous clients have no password: remove the line")
	case u.Password != Hash{}:
		return fmt.Errorf("%s has two passwords: keep one", u.Label())
	case !isComment(rest):
		return errNotHash
	}
	u.Password, err = parseHash(hash)
	return err
}

func (u *User) parseRule(verdict, text string) error {
	action, rest := cutWord(text)
	for _, list := range u.lists() {
		if list.rule == verdict+" "+strings.ToLower(action) {
			filter, err := parseValue(rest)
			if err != nil {
				return err
			}
			*list.filters = append(*list.filters, filter)
			return topic.CheckFilter(filter)
		}
	}
	return fmt.Errorf("want %[1]s publish FILTER or %[1]s subscribe FILTER", verdict)
}

// parseValue reads the name or filter that ends a line, but for a comment.
func parseValue(text string) (string, error) {
	value, rest := cutWord(text)
	if strings.HasPrefix(text, `"`) {
		quoted, err := strconv.QuotedPrefix(text)
		if err != nil {
			return "", errors.New(`the quotes do not close, or hold a lone \: write that as \\`)
		}
		value, _ = strconv.Unquote(quoted)
		rest = strings.TrimSpace(text[len(quoted):])
	} else if value != "" && !plain(value) {
		return "", fmt.Errorf(`%+.60q holds a quote, a separator or an invisible character: remove it, or put the whole in "double quotes"`, value)
	}
	switch {
	case value == "":
		return "", errors.New("the name or filter is missing")
	case !isComment(rest):
		return "", errors.New(`want one name or filter a line, in "double quotes" if it holds a space`)
	}
	return value, nil
}

func cutWord(text string) (word, rest string) {
	text = strings.TrimSpace(text)
	if end := strings.IndexFunc(text, unicode.IsSpace); end >= 0 {
		return text[:end], strings.TrimSpace(text[end:])
	}
	return text, ""
}

func isComment(text string) bool { return text == "" || text[0] == '#' }
