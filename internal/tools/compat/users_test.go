//go:build compat

package compat

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

func password(user string) string { return "pässword of " + user }

func (v version) addUser(t *testing.T, file, user string, rules ...string) {
	v.run(t, password(user)+"\n", append([]string{"pipit", "user", "add", user, "--users", file, "--password-stdin"}, rules...)...)
}

// openUsersFile lets anonymous clients and the user "owner" do everything.
func openUsersFile(t *testing.T, v version) string {
	file := filepath.Join(t.TempDir(), "users.conf")
	v.addUser(t, file, "owner", "--publish", "#", "--subscribe", "#")
	v.run(t, "", "pipit", "user", "add", "--anonymous", "--users", file, "--publish", "#", "--subscribe", "#")
	return file
}

// The released broker is asked too, which keeps the expectations true to it.
func TestReleasedUsersFileGrantsTheSame(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		file := filepath.Join(t.TempDir(), "users.conf")
		released.addUser(t, file, "kitchen", "--publish", "room/+", "--deny-publish", "room/safe", "--publish", "home/%u", "--publish", "home/%c",
			"--subscribe", "#", "--deny-subscribe", "front door/#")
		released.addUser(t, file, "zoë b", "--publish", `say "a;b"`, "--subscribe", "$SYS/#")
		released.run(t, "", "pipit", "user", "add", "--anonymous", "--users", file, "--subscribe", "room/+")
		list := []string{"pipit", "user", "list", "--users", file}
		equal(t, "the list", today.run(t, "", list...), released.run(t, "", list...))
		for name, v := range map[string]version{"released": released, "today": today} {
			t.Run(name, func(t *testing.T) { checkRights(t, v, v.broker(t, "PIPIT_USERS="+file)) })
		}
	})
}

func checkRights(t *testing.T, v version, b broker) {
	for _, c := range []struct {
		user, verb, topic string
		allowed           bool
	}{
		{"kitchen", "publish", "room/kitchen", true},
		{"kitchen", "publish", "room/safe", false},
		{"kitchen", "publish", "room/a/b", false},
		{"kitchen", "publish", "home/%u", true},
		{"kitchen", "publish", "home/%c", true},
		{"kitchen", "publish", "home/kitchen", false},
		{"kitchen", "subscribe", "#", true},
		{"kitchen", "subscribe", "front door/bell", false},
		{"kitchen", "subscribe", "$SYS/#", false},
		{"zoë b", "publish", `say "a;b"`, true},
		{"zoë b", "subscribe", "$SYS/broker/uptime", true},
		{"zoë b", "subscribe", "room/kitchen", false},
		{"", "subscribe", "room/kitchen", true},
		{"", "subscribe", "home/#", false},
		{"", "publish", "room/kitchen", false},
	} {
		line := b.pipit("shell", "--name", "kitchen")
		if c.user != "" {
			line = append([]string{"PIPIT_PASSWORD=" + password(c.user), "PIPIT_USER=" + c.user}, line...)
		}
		p := v.start(t, line...)
		p.send(c.verb + " '" + c.topic + "'\n")
		if failed := p.exitCode() != 0; failed == c.allowed || failed && !strings.Contains(p.stderr.String(), "denied") {
			t.Errorf("%+v: %v, %s", c, p.cmd.ProcessState, &p.stderr)
		}
	}
	wrong := login("intruder", "kitchen")
	wrong.Password = []byte("wrong")
	_, ack := b.dial(t, wrong)
	equal(t, "the answer to a wrong password", ack.ReturnCode, packets.ErrRefusedNotAuthorised)
}
