package commands

import (
	"slices"
	"strings"
	"testing"
)

func TestParseCommand(t *testing.T) {
	for line, want := range map[string][]string{
		"  ":                          {""},
		"# pub a b":                   {""},
		"LS":                          {"list"},
		"sub # \t'a b' ":              {"subscribe", "#", "a b"},
		"pub a":                       {"publish", "a"},
		`pub "it's here"  "a"  it's `: {"publish", "it's here", `"a"  it's `},
	} {
		v, args, err := parseCommand(line)
		if got := append([]string{v.name}, args...); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %q, %v", line, got, err)
		}
	}
	for line, want := range map[string]string{
		"dance":      `unknown command "dance"`,
		"pub":        "the form is: publish TOPIC [MESSAGE]",
		"create a b": "the form is: create TOPIC",
		`sub "a b`:   "never closed",
	} {
		if _, _, err := parseCommand(line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

func TestCompletion(t *testing.T) {
	s := &shellSession{topics: []string{"room/é", "room/è", "evil\x1b[2J"}, filters: map[string]int{"state/+": 1}}
	for typed, want := range map[string]string{
		"s":       "s",
		"su":      "subscribe ",
		"pub r":   "pub room/",
		"unsub s": "unsub state/+ ",
		"pub s":   "pub s",
		"pub e":   "pub e",
	} {
		if got := s.complete(typed); got != want {
			t.Errorf("%q became %q, want %q", typed, got, want)
		}
	}
}

func FuzzParseCommand(f *testing.F) {
	f.Add(`pub "a b" c d`)
	f.Add("unsub '' x")
	f.Fuzz(func(t *testing.T, line string) {
		if v, args, err := parseCommand(line); err == nil && (len(args) < v.fewest || len(args) > v.most) {
			t.Errorf("%q gives %s the arguments %q", line, v.name, args)
		}
	})
}
