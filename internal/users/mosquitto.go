package users

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/internal/topic"
)

// blanks are what Mosquitto trims. Other kinds of space belong to a name or topic.
const blanks = " \t\n\v\f"

// maxBadLines is how many an error names.
const maxBadLines = 20

// Mosquitto names the files of a Mosquitto's users.
type Mosquitto struct {
	Passwords string // without one, the users are those of the ACL, and have no password
	ACL       string // without one, every user may do everything
	Anonymous bool   // whether clients with no user come over
}

// A Warning is of something that Mosquitto's operator may not expect. The line or
// user that it is about stands apart, so that a log can count repeats of the text.
type Warning struct{ Text, About string }

// BadLines names the first lines that cannot be carried over, each with its file and cause.
type BadLines struct {
	First []error
	Count int
}

func (b BadLines) Error() string {
	if b.Count == 1 {
		return b.First[0].Error()
	}
	return fmt.Sprintf("%d lines cannot be carried over", b.Count)
}

// Read returns the entries that give each user what Mosquitto gives.
func (m Mosquitto) Read() ([]User, []Warning, error) {
	r := newMosquittoReader(m.Anonymous)
	if err := r.readFile(m.Passwords, r.passwordLine); err != nil {
		return nil, nil, err
	}
	if r.hasPasswords = m.Passwords != ""; r.hasPasswords && len(r.named)+r.bad.Count == 0 { // as a failed copy leaves it
		return nil, nil, fmt.Errorf("%s holds no user: is it Mosquitto's password_file?", m.Passwords)
	}
	switch err := r.readFile(m.ACL, r.aclLine); {
	case err != nil:
		return nil, nil, err
	case r.bad.Count > 0:
		return nil, nil, r.bad
	case len(r.users) == 0:
		return nil, nil, fmt.Errorf("%s names no user: add --anonymous, or a line user NAME for each client certificate", m.ACL)
	case m.ACL == "":
		r.allowEverything()
	}
	users := r.finish()
	return users, r.warnings, nil
}

type mosquittoReader struct {
	users    []*User
	named    map[string]*User
	current  *User // whose topic lines follow; nil for anonymous clients that stay out
	patterns User  // hold for everyone, wherever they stand

	hasPasswords bool

	place    string // the file and line at hand
	warnings []Warning
	bad      BadLines
}

func newMosquittoReader(anonymous bool) *mosquittoReader {
	r := &mosquittoReader{named: map[string]*User{}}
	if anonymous {
		r.current = &User{}
		r.users = append(r.users, r.current)
	}
	return r
}

func (r *mosquittoReader) readFile(path string, readLine func(string) error) error {
	if path == "" {
		return nil
	}
	content, err := readText(path)
	if err != nil {
		return fmt.Errorf("%s: %w", path, withoutPath(err))
	}
	r.read(path, content, readLine)
	return nil
}

func (r *mosquittoReader) read(path, content string, readLine func(string) error) {
	for i, line := range splitLines(content) {
		if line = strings.TrimRight(line, blanks); isComment(line) {
			continue
		}
		r.place = fmt.Sprintf("%s, line %d", path, i+1)
		if err := readLine(strings.TrimLeft(line, blanks)); err != nil {
			if r.bad.Count++; r.bad.Count <= maxBadLines {
				r.bad.First = append(r.bad.First, fmt.Errorf("%s: %w", r.place, err))
			}
		}
	}
}

func (r *mosquittoReader) warn(text, about string) {
	r.warnings = append(r.warnings, Warning{text, about})
}

func (r *mosquittoReader) add(user *User) error {
	r.users, r.named[user.Name] = append(r.users, user), user
	return user.Check()
}

// passwordLine never quotes a line, which might hold a password.
func (r *mosquittoReader) passwordLine(line string) error {
	name, rest, found := strings.Cut(line, ":")
	name = strings.TrimRight(name, blanks)
	hash, _, _ := strings.Cut(rest, ":")
	password, err := parseHash(strings.Trim(hash, blanks))
	switch {
	case !found && isComment(line):
		return nil
	case !utf8.ValidString(name):
		return errNotUTF8
	case !found || name == "":
		return errors.New("want NAME:HASH, as mosquitto_passwd writes it")
	case errors.Is(err, errNotHash):
		return errors.New("the password is not a $6$ or $7$ hash: if the file holds plain passwords, mosquitto_passwd -U hashes them")
	case err != nil:
		return err
	case r.named[name] != nil: // which of them Mosquitto takes depends on its hash table
		return fmt.Errorf("%s has two passwords: keep one", r.named[name].Label())
	}
	return r.add(&User{Name: name, Password: password})
}

func (r *mosquittoReader) aclLine(line string) error {
	keyword, rest := cutAtSpace(line)
	switch {
	case isComment(line):
		return nil
	case !utf8.ValidString(line):
		return errNotUTF8
	case keyword == "user" && rest != "":
		return r.userLine(rest)
	case keyword == "topic" && rest != "", keyword == "pattern" && rest != "":
		return r.ruleLine(keyword == "pattern", rest)
	}
	return errors.New("want user NAME, topic [ACCESS] TOPIC or pattern [ACCESS] TOPIC, in lower case, with plain spaces and no invisible characters")
}

func (r *mosquittoReader) userLine(name string) error {
	if r.current = r.named[name]; r.current != nil {
		return nil
	}
	r.current = &User{Name: name}
	if r.hasPasswords {
		r.warn("not in the password file, so only a client certificate lets it in", r.current.Label())
	}
	return r.add(r.current)
}

func (r *mosquittoReader) ruleLine(pattern bool, text string) error {
	access, filter := cutAtSpace(text)
	if filter == "" {
		access, filter = "readwrite", access
	}
	if !slices.Contains([]string{"read", "write", "readwrite", "deny"}, access) {
		return fmt.Errorf("unknown access %.40q: want read, write, readwrite or deny. If it is the start of a topic with a space, put one of those before it", access)
	}
	if strings.ContainsFunc(filter, unicode.IsControl) {
		return fmt.Errorf("the topic %.80q holds a control character, so no client can use it: remove that, or put a space in place of a tab", filter)
	}
	if err := topic.CheckFilter(filter); err != nil {
		return err
	}
	switch {
	case strings.HasPrefix(filter, "$share"):
		r.warn("left out, as it has no effect in Mosquitto either: a shared subscription needs the right to read its topics", r.place)
	case pattern:
		addRule(&r.patterns, access, filter)
	case r.current == nil:
		r.warn("left out, as it is for clients with no user: --anonymous lets those in", r.place)
	default:
		addRule(r.current, access, filter)
	}
	return nil
}

func addRule(u *User, access, filter string) {
	if access == "deny" {
		u.Publish.Deny, u.Subscribe.Deny = append(u.Publish.Deny, filter), append(u.Subscribe.Deny, filter)
	}
	if strings.HasPrefix(access, "read") {
		u.Subscribe.Allow = append(u.Subscribe.Allow, filter)
	}
	if !strings.HasPrefix(filter, BridgePrefix) && topic.Match(filter, bridgeState) { // so it covers them all
		filter = bridgeState
	}
	// Both brokers guard $SYS/ themselves, but Mosquitto also $SYSTEM and the like.
	if strings.HasSuffix(access, "write") && (!strings.HasPrefix(filter, "$SYS") || strings.HasPrefix(filter, "$SYS/")) {
		u.Publish.Allow = append(u.Publish.Allow, filter)
	}
}

// allowEverything comes as near as filters can: none covers every topic under "$".
func (r *mosquittoReader) allowEverything() {
	for _, u := range r.users {
		addRule(u, "readwrite", "#")
		addRule(u, "read", "$SYS/#")
		addRule(u, "write", bridgeState) // a bridge's will
	}
}

// finish gives each user the patterns. Mosquitto asks those only about a topic that
// the user's own lines leave open, so a pattern's deny is an Except.
func (r *mosquittoReader) finish() []User {
	users := make([]User, len(r.users))
	for i, u := range r.users {
		if p := r.patterns.Publish; len(p.Allow) > 0 {
			u.Publish.Pattern, u.Publish.Except = p.Allow, p.Deny
		}
		if p := r.patterns.Subscribe; len(p.Allow) > 0 {
			u.Subscribe.Pattern, u.Subscribe.Except = p.Allow, p.Deny
		}
		if u.Name != Anonymous && (u.Publish.losesPattern(u.Name) || u.Subscribe.losesPattern(u.Name)) {
			r.warn("some or all patterns give this user nothing, as its name holds /, + or #, or begins with $", u.Label())
		}
		users[i] = *u
	}
	return users
}

func cutAtSpace(text string) (word, rest string) {
	word, rest, _ = strings.Cut(text, " ")
	return word, strings.TrimLeft(rest, blanks)
}
