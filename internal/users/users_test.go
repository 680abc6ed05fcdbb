package users

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// The reference implementation's hash of "password" under the salt "somesalt".
const knownHash = "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4"

const sample = `# The flat.
user küche   # by the window
  password ` + knownHash + `
  allow publish temperature/küche
  allow subscribe #
  deny subscribe "living room/#" # private
  pattern publish status/%c/#
  except publish status/+/%u
  operator # for now
  limit sessions 4
  limit retained 1 MiB # of settings
  limit backlog 64kB

user door
  password none

# Guests.
anonymous
  allow subscribe temperature/+
`

func sampleUsers(t *testing.T) []User {
	hash, err := parseHash(knownHash)
	must(t, err)
	return []User{
		{
			Name: "küche", Password: hash, Operator: true, Limits: Limits{4, 1 << 20, 64_000},
			Publish:   Filters{Allow: []string{"temperature/küche"}, Pattern: []string{"status/%c/#"}, Except: []string{"status/+/%u"}},
			Subscribe: Filters{Allow: []string{"#"}, Deny: []string{"living room/#"}},
		},
		{Name: "door"},
		{Subscribe: Filters{Allow: []string{"temperature/+"}}},
	}
}

func TestLoadsAsPeopleSaveIt(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	for name, content := range map[string]string{
		"plain":  sample,
		"mark":   "\ufeff" + sample,
		"UTF-16": utf16,
		"CRLF":   strings.ReplaceAll(sample, "\n", " \r\n") + "\x1a",
		"CR":     strings.ReplaceAll(sample, "\n", "\r"),
		"typed":  strings.NewReplacer("  allow ", "\tAllow\u00a0", "user ", "USER  ").Replace(strings.TrimSpace(sample)),
	} {
		path := filepath.Join(t.TempDir(), "users")
		must(t, os.WriteFile(path, []byte(content), 0o600))
		if file, err := Load(path); err != nil || !reflect.DeepEqual(file.Users(), sampleUsers(t)) {
			t.Errorf("%s: got %v, %v", name, file, err)
		}
	}
}

func TestRefusesMistakes(t *testing.T) {
	const user = "user a\npassword " + knownHash + "\n"
	for content, want := range map[string]string{
		"allow publish #":                      "line 1: allow belongs under",
		"a:hunter2":                            "line 1: want user NAME",
		"user a":                               "line 1: user a has no password",
		"user a hunter2":                       "line 1: want one name",
		`user ""`:                              "line 1: the name or filter is missing",
		"user a\npassword hunter2":             "line 2: the password is not an Argon2id hash",
		strings.Replace(user, "t=2", "t=0", 1): "line 2: the password is not",
		strings.Replace(user, "256", "9999999", 1): "line 2: the hash costs more",
		user + user:                                 "line 3: user a is already on line 1",
		user + "password " + knownHash:              "line 3: user a has two",
		user + "deny publish k\xfcche":              "line 3: it is not UTF-8",
		user + "deny read a":                        "line 3: want deny publish FILTER",
		user + "deny publish":                       "line 3: the name or filter is missing",
		user + "deny publish a b":                   "line 3: want one name",
		user + "deny publish a,b":                   "separator",
		user + "deny publish 'a'":                   "quote",
		user + "deny publish “a”":                   "quote",
		user + "deny publish a\u200b":               "invisible",
		user + `deny publish "a`:                    "do not close",
		user + "deny publish a/#/b":                 "line 3: invalid topic",
		user + "password none":                      "line 3: user a has two",
		user + "operator no":                        "line 3: operator stands alone",
		user + "except publish a":                   "line 1: user a has an except rule and no pattern",
		user + "pattern read a/%u":                  "line 3: want pattern publish FILTER",
		user + "limit sessions 0":                   "line 3: limit sessions wants an amount above 0",
		user + "limit sessions 1k":                  "line 3: limit sessions wants",
		user + "limit backlog -1":                   "line 3: limit backlog wants",
		user + "limit topics 1":                     "line 3: want limit sessions COUNT",
		user + "limit retained 1\nlimit retained 2": "line 4: limit retained is given twice",
		"anonymous\npassword " + knownHash:          "line 2: anonymous clients have no password",
	} {
		if _, err := Parse(content); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}

func TestEmptyFileIsTakenForAnAccident(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users")
	must(t, os.WriteFile(path, nil, 0o600))
	if _, err := Load(path); err == nil {
		t.Error("it was loaded")
	}
	must(t, Edit(path, func(f *File) error { return errors.Join(f.Set(User{}), f.Remove(Anonymous)) }))
	if _, err := Load(path); err != nil {
		t.Errorf("after the last entry was removed: %v", err)
	}
}

func TestHash(t *testing.T) {
	known := sampleUsers(t)[0].Password
	if !known.Matches("password") || known.Matches("Password") || (Hash{}).Matches("") {
		t.Error("a password is misjudged")
	}
	first, second := NewHash("x", DefaultCost), NewHash("x", DefaultCost)
	if again, err := parseHash(first.String()); err != nil || !again.Matches("x") || first == second {
		t.Errorf("%s and %s: %v", first, second, err)
	}
}

func TestChangesKeepTheRest(t *testing.T) {
	file, err := Parse(sample)
	must(t, err)
	visitor := User{Name: `a "b"`, Password: sampleUsers(t)[0].Password, Publish: Filters{Deny: []string{"x\nanonymous"}}}
	must(t, file.Set(visitor))
	if got, _ := file.Find(visitor.Name); !reflect.DeepEqual(got, visitor) {
		t.Errorf("got %v", got)
	}
	must(t, file.Remove(visitor.Name))
	must(t, file.Set(User{Publish: Filters{Allow: []string{"x"}}}))
	if want := strings.Replace(sample, "subscribe temperature/+", "publish x", 1); file.text() != want {
		t.Errorf("got\n%s", file.text())
	}
	if err := file.Remove("nobody"); !errors.Is(err, ErrNoSuchUser) {
		t.Errorf("got %v", err)
	}
}

func TestEditsTakeTurns(t *testing.T) {
	path, hash := filepath.Join(t.TempDir(), "users"), sampleUsers(t)[0].Password
	var editors sync.WaitGroup
	for i := range 8 {
		editors.Go(func() {
			if err := Edit(path, func(f *File) error { return f.Set(User{Name: fmt.Sprint(i), Password: hash}) }); err != nil {
				t.Error(err)
			}
		})
	}
	editors.Wait()
	if file, err := Load(path); err != nil || len(file.Users()) != 8 {
		t.Errorf("got %v, %v", file, err)
	}
}

func TestEditLeavesABrokenFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "users")
	must(t, os.WriteFile(path, []byte("usr a"), 0o600))
	err := Edit(path, func(f *File) error { return f.Set(User{}) })
	content, _ := os.ReadFile(path)
	if files, _ := os.ReadDir(dir); err == nil || string(content) != "usr a" || len(files) != 1 {
		t.Errorf("got %v, %q, %v", err, content, files)
	}
}

func TestEditKeepsTheFilePrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no permission bits")
	}
	for before, want := range map[os.FileMode]os.FileMode{0: 0o600, 0o600: 0o600, 0o640: 0o640, 0o666: 0o600} {
		path := filepath.Join(t.TempDir(), "users")
		if before != 0 {
			must(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Chmod(path, before)))
		}
		must(t, Edit(path, func(f *File) error { return f.Set(User{}) }))
		if info, _ := os.Stat(path); info.Mode() != want {
			t.Errorf("%v became %v", before, info.Mode())
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, content string) {
		file, err := Parse(content)
		if err != nil {
			return
		}
		var rewritten File
		for _, user := range file.Users() {
			must(t, rewritten.Set(user))
		}
		again, err := Parse(rewritten.text())
		if err != nil || !reflect.DeepEqual(again.Users(), file.Users()) {
			t.Fatalf("rewritten as %q: %v", rewritten.text(), err)
		}
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
