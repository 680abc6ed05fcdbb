package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestUserCommand(t *testing.T) {
	file := filepath.Join(t.TempDir(), "users.conf")
	user := func(password string, args ...string) *process {
		return program(t, "pipit", append(append([]string{"user"}, args...), "--users", file)...).reading(password)
	}
	const ann, anonymous = "user ann\n  allow publish \"a,b\"\n  deny subscribe c/#\n", "anonymous\n  allow subscribe #\n"
	user("", "list").fails(1, "pipit user add makes one")
	user("one\n", "add", "ann", "--password-stdin", "--publish", "a,b", "--deny-subscribe", "c/#").prints(ann)
	user("", "add", "--anonymous", "--subscribe", "#").prints(anonymous)
	user("two\n", "add", "ann", "--password-stdin", "--replace").prints(ann)
	before, err := os.ReadFile(file)
	must(t, err)

	user("x\n", "add", "ann", "--password-stdin").fails(1, "add --replace")
	user("x\n", "add", "bob").fails(2, "--password-stdin")
	user("\n", "add", "bob", "--password-stdin").fails(1, "the password is empty")
	user("x\ny\n", "add", "bob", "--password-stdin").fails(1, "one line")
	user("x\n", "add", "bob", "--password-stdin", "--publish", "a/#/b").fails(2, "must be the last level")
	user("x\n", "add", "anonymous", "--password-stdin").fails(2, "write --anonymous")
	user("", "remove", "bob").fails(1, "user bob: no such entry")
	if after, _ := os.ReadFile(file); string(after) != string(before) {
		t.Errorf("a refused command changed the file to\n%s", after)
	}
	user("", "list").prints(ann + anonymous)
	user("", "remove", "ann").prints("")
	user("", "list").prints(anonymous)
}

func TestSecuredBrokerReloadsOnHangup(t *testing.T) {
	const password = "pass word"
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	program(t, "pipit", "cert", "--dir", dir, "localhost:1").fails(2, "with no port")
	program(t, "pipit", "cert", "--dir", dir, "127.0.0.1").exits(0)
	program(t, "pipit", "user", "add", "ann", "--users", in("users"), "--password-stdin", "--publish", "a", "--subscribe", "a").
		reading("\ufeff" + password + "\r\n").exits(0)
	broker := program(t, "pipit-broker", "--listen", "127.0.0.1:0", "--dtls", "127.0.0.1:0",
		"--users", in("users"), "--tls-cert", in("cert.pem"), "--tls-key", in("key.pem")).ready()
	address := "pipits://" + broker.stderr.await(t, `dtls=(\S+)\s`)
	ann := func(password string, args ...string) *process {
		p := pipit(t, address, append(args, "--user", "ann", "--ca", in("ca.pem"))...)
		p.Env = append(p.Env, "PIPIT_PASSWORD="+password)
		return p
	}
	sub := ann(password, "sub", "a").ready()
	ann("wrong", "pub", "a", "no").fails(1, "wrong user or password")
	ann(password, "pub", "b", "no").fails(1, "no permission to publish")

	must(t, os.WriteFile(in("users"), []byte("usr ann"), 0o600))
	broker.signal(syscall.SIGHUP).stderr.await(t, `reload failed.*line 1`)
	ann(password, "pub", "a", "yes").exits(0)
	sub.stdout.await(t, `\Aa yes\n`)

	must(t, os.WriteFile(in("users"), []byte("# nobody"), 0o600))
	broker.signal(syscall.SIGHUP)
	sub.fails(1, "denied")
	broker.signal(syscall.SIGTERM).exits(0)
	if strings.Contains(broker.stderr.String()+sub.stderr.String(), password) {
		t.Error("the password was logged")
	}
}
