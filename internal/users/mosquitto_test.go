package users

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// mosquitto_passwd 2.0.11 made the first two, of "pässword". The last is Python's
// PBKDF2 in the form of Mosquitto 2.1.
const (
	hash6    = "$6$Gmc6oiCx12Om9STP$NM/NyAZ01q1txQleFLitQCaJO0dlZBteCsrMEt7c9unAqvHdJohSkozTm9jg1nOUZ+bCefqAxdyUC8ZZSql44Q=="
	hash7    = "$7$101$v8fNRDYdxHM29c+L$CAKHMdKNpHFTArOAkqWTGaIH0hSIu8jEvaswSRgD8NEQ31ZUBNY/QI50RKdvky8549KV8X8lJwgrUxyK8H9bNQ=="
	hash7New = "$7$1000$BRWTUsP07ecOD5kv6mnVntdSsifVKkRnwLMfqdhFkgV07ahUqAh9L4MJRRDMg7uHOrzw9dv2w5ucL/4CSSqvUA==$GKe8GdCInxKghw6PFoJCM2VUzC2T1d+OscP4wDEBOfHale0Wl+XyoV/PX8Sdfwr2Wqme1zzIEu1FaDEcrqbySA=="
)

const (
	samplePasswords = "# The flat.\nann:" + hash7 + "\n zoë b : " + hash6 + " :ignored\n\n"
	sampleACL       = `topic read $SYS/#
user ann
topic  write   living room/# 
topic deny living room/safe
pattern read status/%u/#
user door
topic door/state
  # A user may come twice.
user ann
topic read $share/g/a
topic read
pattern deny status/%u/%c
`
)

func readMosquitto(t *testing.T, passwords, acl string, anonymous bool) (listing, warnings string, err error) {
	t.Chdir(t.TempDir())
	source := Mosquitto{Passwords: "passwd", Anonymous: anonymous}
	must(t, os.WriteFile("passwd", []byte(passwords), 0o600))
	if acl != "" {
		source.ACL = "acl"
		must(t, os.WriteFile("acl", []byte(acl), 0o600))
	}
	users, warned, err := source.Read()
	var file File
	must(t, file.Set(users...))
	return file.text(), fmt.Sprint(warned), err
}

func TestMosquittoHashes(t *testing.T) {
	for _, text := range []string{hash6, hash7, hash7New} {
		hash, err := parseHash(text)
		if err != nil || hash.String() != text || !hash.Matches("pässword") || hash.Matches("password") || hash.Matches("") {
			t.Errorf("%s is read as %s, %v, or misjudges a password", text, hash, err)
		}
	}
}

func TestReadsMosquittosFiles(t *testing.T) {
	const patterns = "  pattern subscribe status/%u/#\n  except subscribe status/%u/%c\n"
	const want = "user ann\n  password " + hash7 + `
  allow publish "living room/#"
  allow publish read
  deny publish "living room/safe"
  allow subscribe read
  deny subscribe "living room/safe"
` + patterns + "\nuser \"zoë b\"\n  password " + hash6 + "\n" + patterns + `
user door
  password none
  allow publish door/state
  allow subscribe door/state
` + patterns
	windows := func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") }
	got, warnings, err := readMosquitto(t, windows(samplePasswords), windows(sampleACL), false)
	if got != want || err != nil {
		t.Errorf("got %v and\n%s", err, got)
	}
	for _, want := range []string{"--anonymous lets those in acl, line 1}", "certificate lets it in user door}", "read its topics acl, line 10}"} {
		if !strings.Contains(warnings, want) {
			t.Errorf("no %q among\n%s", want, warnings)
		}
	}
	if got, _, err := readMosquitto(t, samplePasswords, sampleACL, true); got != "anonymous\n  allow subscribe $SYS/#\n"+patterns+"\n"+want {
		t.Errorf("with anonymous clients: got %v and\n%s", err, got)
	}
}

func TestRefusesWhatCannotBeCarriedOver(t *testing.T) {
	const ann = "ann:" + hash7 + "\n"
	for _, c := range []struct{ passwords, acl, want string }{
		{"", "user ann", "passwd holds no user"},
		{ann + "bob:hunter2", "", "passwd, line 2: the password is not a $6$ or $7$ hash"},
		{ann + "bob:", "", "line 2: the password is not"},
		{ann + "bob hunter2", "", "line 2: want NAME:HASH"},
		{":" + hash7, "", "line 1: want NAME:HASH"},
		{ann + ann, "", "line 2: user ann has two passwords"},
		{ann[:60], "", "line 1: the hash is cut off"},
		{"ann:$6$saltsalt$" + strings.Repeat("x", 86), "", "was not made by mosquitto_passwd"},
		{strings.Replace(ann, "$101$", "$0$", 1), "", "line 1: the hash is cut off"},
		{strings.Replace(ann, "$101$", "$1000001$", 1), "", "line 1: the hash costs more"},
		{strings.Replace(ann, "$101$", "$4294967397$", 1), "", "line 1: the hash costs more"},
		{"k\xfcche:" + hash7, "", "line 1: it is not UTF-8"},
		{strings.Repeat("a", 256) + ann, "", "line 1: bad user name"},
		{ann, "\n\nbob:hunter2", "acl, line 3: want user NAME"},
		{ann, "user", "line 1: want user NAME"},
		{ann, "topic", "line 1: want user NAME"},
		{ann, "Topic a", "in lower case"},
		{ann, "topic living room", `line 1: unknown access "living"`},
		{ann, "topic reed a/b", `line 1: unknown access "reed": want read, write`},
		{ann, "topic deny\ta", "in place of a tab"},
		{ann, "topic deny a # why", "line 1: invalid topic"},
		{ann, "pattern a/%c+", "line 1: invalid topic"},
		{ann, "topic deny k\xfcche", "line 1: it is not UTF-8"},
	} {
		if _, _, err := readMosquitto(t, c.passwords, c.acl, false); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q and %q: got %v, want %s", c.passwords, c.acl, err, c.want)
		}
	}
	if _, _, err := (Mosquitto{Passwords: filepath.Join(t.TempDir(), "gone")}).Read(); err == nil || strings.Count(err.Error(), "gone") != 1 {
		t.Errorf("a missing file: %v", err)
	}
}

func TestNamesTheFirstBadLinesOfBothFiles(t *testing.T) {
	_, _, err := readMosquitto(t, "ann:plain\n", strings.Repeat("topic a\ntopic reed a\n", 30), false)
	bad, _ := errors.AsType[BadLines](err)
	if bad.Count != 31 || len(bad.First) != 20 ||
		!strings.HasPrefix(bad.First[0].Error(), "passwd, line 1:") || !strings.HasPrefix(bad.First[19].Error(), "acl, line 38:") {
		t.Errorf("got %v: %v", err, bad.First)
	}
}

func TestWarnsOfANameThatPatternsCannotTake(t *testing.T) {
	for name, want := range map[string]bool{"ann": false, "a/b": true, "we+ird": true, "$x": true} {
		_, warnings, err := readMosquitto(t, name+":"+hash7, "pattern write %u/%c", true)
		if err != nil || strings.Contains(warnings, "patterns give this user nothing") != want || strings.Contains(warnings, name) != want {
			t.Errorf("%s: got %s, %v", name, warnings, err)
		}
	}
}

func TestNamesNeverWidenAPattern(t *testing.T) {
	filters := Filters{Allow: []string{"%u"}, Pattern: []string{"%c/#", "u/%u", "all"}, Except: []string{"%u/%c"}}
	for names, want := range map[[2]string]Filters{
		{"ann", "c"}:    {Pattern: []string{"c/#", "u/ann", "all"}, Except: []string{"ann/c"}},
		{"%c", "%u"}:    {Pattern: []string{"%u/#", "u/%c", "all"}, Except: []string{"%c/%u"}},
		{"ann", "c/d"}:  {Pattern: []string{"u/ann", "all"}, Except: []string{"ann/c/d"}},
		{"a/b", "c"}:    {Pattern: []string{"c/#", "all"}, Except: []string{"a/b/c"}},
		{"ann", "$SYS"}: {Pattern: []string{"u/ann", "all"}, Except: []string{"ann/$SYS"}},
		{"", ""}:        {Pattern: []string{"all"}},
		{"ann", "+"}:    {},
		{"a#", "c"}:     {},
	} {
		want.Allow = filters.Allow
		if got := filters.For(names[0], names[1]); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %q", names, got)
		}
	}
}

// Whatever is accepted can be written, and is read back the same.
func FuzzMosquitto(f *testing.F) {
	f.Add(samplePasswords, sampleACL)
	f.Fuzz(func(t *testing.T, passwords, acl string) {
		r := newMosquittoReader(true)
		r.read("", passwords, r.passwordLine)
		if r.read("", acl, r.aclLine); r.bad.Count > 0 {
			return
		}
		var file File
		must(t, file.Set(r.finish()...))
		if again, err := Parse(file.text()); err != nil || !reflect.DeepEqual(again.Users(), r.finish()) {
			t.Fatalf("written as %q: %v", file.text(), err)
		}
	})
}
