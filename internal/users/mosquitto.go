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

// Mosquitto names the files of a Mosquitto's users.
type Mosquitto struct {
	Passwords string
	ACL       string // without one, every user may do everything
	Anonymous bool   // whether clients with no user come over
}

// Read returns the entries that give each user what Mosquitto gives, and warnings
// of what its operator may not expect. An error names the file and the line.
func (m Mosquitto) Read() (users []User, warnings []string, err error) {
	r := newMosquittoReader(m.Anonymous)
	if err := r.readFile(m.Passwords, r.passwordLine); err != nil {
		return nil, nil, err
	}
	if len(r.named) == 0 { // as a failed copy leaves it
		return nil, nil, fmt.Errorf("%s holds no user: is it Mosquitto's password_file?", m.Passwords)
	}
	if m.ACL == "" {
		r.allowEverything()
	} else if err := r.readFile(m.ACL, r.aclLine); err != nil {
		return nil, nil, err
	}
	return r.finish(), r.warnings, nil
}

type mosquittoReader struct {
	users    []*User
	named    map[string]*User
	current  *User // whose topic lines follow; nil for anonymous clients that stay out
	patterns User  // hold for everyone, wherever they stand

	place    string // the file and line at hand
	warnings []string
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
	content, err := readText(path)
	if err != nil {
		return fmt.Errorf("%s: %w", path, withoutPath(err))
	}
	return r.read(path, content, readLine)
}

func (r *mosquittoReader) read(path, content string, readLine func(string) error) error {
	for i, line := range splitLines(content) {
		if line = strings.TrimRight(line, blanks); isComment(line) {
			continue
		}
		r.place = fmt.Sprintf("%s, line %d", path, i+1)
		if err := readLine(strings.TrimLeft(line, blanks)); err != nil {
			return fmt.Errorf("%s: %w", r.place, err)
		}
	}
	return nil
}

func (r *mosquittoReader) warn(warning string) {
	r.warnings = append(r.warnings, r.place+": "+warning)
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
	r.warn(r.current.Label() + " is not in the password file, so only a client certificate lets it in")
	return r.add(r.current)
}

func (r *mosquittoReader) ruleLine(pattern bool, text string) error {
	access, filter := cutAtSpace(text)
	if filter == "" {
		access, filter = "readwrite", access
	}
	if !slices.Contains([]string{"read", "write", "readwrite", "deny"}, access) {
		return errors.New("want read, write, readwrite or deny before the topic; one that holds a space cannot do without")
	}
	if strings.ContainsFunc(filter, unicode.IsControl) {
		return fmt.Errorf("the topic %.80q holds a control character, so no client can use it: remove that, or put a space in place of a tab", filter)
	}
	if err := topic.CheckFilter(filter); err != nil {
		return err
	}
	switch {
	case strings.HasPrefix(filter, "$share"):
		r.warn("left out, as it has no effect in Mosquitto either: a shared subscription needs the right to read its topics")
	case pattern:
		addRule(&r.patterns, access, filter)
	case r.current == nil:
		r.warn("left out, as it is for clients with no user: --anonymous lets those in")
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
		addRule(u, "write", "$SYS/broker/connection/+/state") // a bridge's will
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
		users[i] = *u
	}
	return users
}

func cutAtSpace(text string) (word, rest string) {
	word, rest, _ = strings.Cut(text, " ")
	return word, strings.TrimLeft(rest, blanks)
}
