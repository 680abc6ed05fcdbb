package main

import (
	"slices"
	"strings"
	"testing"
)

func TestPropertiesShowInJSONOnlyWherePresent(t *testing.T) {
	t.Parallel()
	address := startBroker(t)
	json, plain := pipit(t, address, "sub", "a", "--json", "--count", "3").ready(), pipit(t, address, "sub", "a", "--count", "3").ready()
	pipit(t, address, "pub", "a", "1").exits(0)
	pipit(t, address, "pub", "a", "2", "--utf8", "--content-type", "text/plain", "--response-topic", "back", "--correlation-data", "7",
		"--property", "z=1,2=3", "--property", "a=\u2028").exits(0)
	pipit(t, address, "pub", "a", "--lines", "--expiry", "1h").reading("3\n").exits(0)
	plain.prints("a 1\na 2\na 3\n")
	want := `{"topic":"a","payload":"1"}
{"topic":"a","payload":"2","utf8":true,"content_type":"text/plain","response_topic":"back","correlation_data":"7",` +
		`"user_properties":[{"name":"z","value":"1,2=3"},{"name":"a","value":"\u2028"}]}
{"topic":"a","payload":"3","expires_in_seconds":35`
	if json.exits(0); !strings.HasPrefix(json.stdout.String(), want) {
		t.Errorf("got %s", json.stdout)
	}
}

func TestAGroupSharesTheLines(t *testing.T) {
	t.Parallel()
	address := startBroker(t)
	members := []*process{pipit(t, address, "sub", "--group", "g", "n", "--count", "1").ready(), pipit(t, address, "sub", "$share/g/n", "--count", "1").ready()}
	pipit(t, address, "pub", "n", "--lines").reading("1\n2\n").exits(0)
	var got []string
	for _, member := range members {
		member.exits(0)
		got = append(got, member.stdout.String())
	}
	if slices.Sort(got); !slices.Equal(got, []string{"n 1\n", "n 2\n"}) {
		t.Errorf("got %q", got)
	}
}

func TestNoLocalLeavesOutTheSessionsOwnMessages(t *testing.T) {
	t.Parallel()
	address := startBroker(t)
	session := func(args ...string) *process {
		return pipit(t, address, append(args, "--persistent", "--name", "me")...)
	}
	session("sub", "a", "--no-local").ready().kill()
	session("pub", "a", "own").exits(0)
	pipit(t, address, "pub", "a", "other").exits(0)
	session("sub", "a", "--no-local", "--count", "1").prints("a other\n")
}

func TestBadPropertiesAndGroupsAreUsageErrors(t *testing.T) {
	t.Parallel()
	nobody := silentAddress(t)
	for cause, args := range map[string][]string{
		"want NAME=VALUE":     {"pub", "a", "b", "--property", "x"},
		"wildcard":            {"pub", "a", "b", "--response-topic", "#"},
		"holds U+001B":        {"pub", "a", "b", "--property", "a=\x1b"},
		"want 0 or more":      {"pub", "a", "b", "--expiry=-1s"},
		"cannot be no-local":  {"sub", "a", "--group", "g", "--no-local"},
		"$share/GROUP/FILTER": {"sub", "$share/g"},
	} {
		pipit(t, nobody, args...).fails(2, cause)
	}
}
