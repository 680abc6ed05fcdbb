package users

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/internal/text"
	"github.com/pipit-iot/pipit/internal/topic"
)

// Parse reads the text of a users file. Its errors give a line number and never
// quote a line, which might hold a password.
func Parse(content string) (*File, error) {
	lines := splitLines(content)
	for i, line := range lines {
		lines[i] = strings.TrimRightFunc(line, unicode.IsSpace)
	}
	return parseLines(lines)
}

// splitLines leaves each line's "\n" on it.
func splitLines(content string) []string {
	content = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(content)
	return slices.Collect(strings.Lines(strings.TrimRight(content, "\x1a"))) // DOS ends a file with Ctrl-Z
}

// A wrong guess at a code page would make a deny rule miss.
var errNotUTF8 = errors.New("it is not UTF-8: save the file as UTF-8")

func parseLines(lines []string) (*File, error) {
	f := &File{lines: lines, index: map[string]int{}}
	for i, line := range lines {
		if err := f.parseLine(i, line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	for _, e := range f.entries {
		if err := e.Check(); err != nil {
			return nil, fmt.Errorf("line %d: %w", e.start+1, err)
		}
		if e.Name != Anonymous && !e.hasPasswordLine {
			return nil, fmt.Errorf("line %d: %s has no password: set one with pipit user add, or write password none", e.start+1, e.Label())
		}
	}
	return f, nil
}

func (f *File) parseLine(index int, line string) error {
	keyword, rest := cutWord(line)
	switch keyword = strings.ToLower(keyword); {
	case isComment(keyword):
		return nil
	case !utf8.ValidString(line):
		return errNotUTF8
	case keyword == "user":
		name, err := parseValue(rest)
		if err != nil {
			return err
		}
		return f.begin(index, name)
	case keyword == "anonymous" && isComment(rest):
		return f.begin(index, Anonymous)
	case !slices.Contains([]string{"password", "allow", "deny", "pattern", "except", "operator", "limit"}, keyword):
		if strings.Contains(line, ":"+saltedSHA512) || strings.Contains(line, ":"+pbkdf2SHA512) {
			return errors.New("this looks like Mosquitto's password file: pipit user import --mosquitto-passwords makes a users file from it")
		}
		return errors.New("want user NAME, anonymous, password HASH, allow, deny, pattern, except, operator or limit; a comment starts with #")
	case len(f.entries) == 0:
		return fmt.Errorf("%s belongs under a line user NAME, or anonymous", keyword)
	}
	current := &f.entries[len(f.entries)-1]
	current.end = index + 1
	return current.parseSetting(keyword, rest)
}

func (f *File) begin(index int, name string) error {
	user := User{Name: name}
	if first, twice := f.find(name); twice {
		return fmt.Errorf("%s is already on line %d: keep one", user.Label(), first.start+1)
	}
	f.index[name] = len(f.entries)
	f.entries = append(f.entries, entry{User: user, start: index, end: index + 1})
	return user.Check()
}

func (e *entry) parseSetting(keyword, rest string) error {
	switch keyword {
	case "password":
		return e.parsePassword(rest)
	case "limit":
		return e.Limits.parse(rest)
	case "operator":
		if e.Operator = isComment(rest); !e.Operator {
			return errors.New("operator stands alone on its line: remove the line to take the right away")
		}
		return nil
	}
	return e.parseRule(keyword, rest)
}

// noPassword must be written out, so that a lost line is still an error.
const noPassword = "none"

func (e *entry) parsePassword(text string) (err error) {
	hash, rest := cutWord(text)
	switch {
	case e.Name == Anonymous:
		return errors.New("anonymous clients have no password: remove the line")
	case e.hasPasswordLine:
		return fmt.Errorf("%s has two passwords: keep one", e.Label())
	case !isComment(rest):
		return errNotHash
	}
	if e.hasPasswordLine = true; !strings.EqualFold(hash, noPassword) {
		e.Password, err = parseHash(hash)
	}
	return err
}

func (l *Limits) parse(line string) error {
	line, _, _ = strings.Cut(line, "#")
	name, value := cutWord(line)
	var size text.Size
	switch name = strings.ToLower(name); name {
	case "sessions":
		count, err := strconv.Atoi(value)
		return setLimit(&l.Sessions, name, count, err)
	case "retained":
		err := size.UnmarshalText([]byte(value))
		return setLimit(&l.Retained, name, int64(size), err)
	case "backlog":
		err := size.UnmarshalText([]byte(value))
		return setLimit(&l.Backlog, name, int64(size), err)
	}
	return errors.New("want limit sessions COUNT, limit retained SIZE or limit backlog SIZE")
}

// setLimit refuses 0, which could be meant as nothing or as no limit.
func setLimit[T int | int64](limit *T, name string, value T, err error) error {
	switch {
	case *limit != 0:
		return fmt.Errorf("limit %s is given twice: keep one", name)
	case err != nil || value <= 0:
		return fmt.Errorf("limit %s wants an amount above 0, such as 10 for sessions or 8MiB for bytes: for no limit, remove the line", name)
	}
	*limit = value
	return nil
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
