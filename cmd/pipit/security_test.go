package main

import (
	"fmt"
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

func TestUserSettings(t *testing.T) {
	file := filepath.Join(t.TempDir(), "users.conf")
	user := func(args ...string) *process {
		return program(t, "pipit", append(append([]string{"user"}, args...), "--users", file)...).reading("secret\n")
	}
	const rules = "  pattern publish p/%c\n  except publish p/%u\n"
	user("add", "ann", "--no-password", "--pattern-publish", "p/%c", "--except-publish", "p/%u", "--limit-sessions", "2").
		prints("user ann\n  password none\n" + rules + "  limit sessions 2\n")
	user("set", "ann", "--operator", "--limit-sessions", "0", "--limit-retained", "1M", "--limit-backlog", "2kB").exits(0)
	user("add", "ann", "--replace", "--password-stdin").prints("user ann\n  operator\n" + rules + "  limit retained 1MiB\n  limit backlog 2000B\n")
	user("set", "ann", "--operator=false", "--limit-retained", "0", "--subscribe", "a").exits(0)

	user("set", "ann").fails(2, "nothing to set")
	user("set", "bob", "--operator").fails(1, "user bob: no such entry")
	user("set", "ann", "--limit-sessions", "-1").fails(2, "below 0")
	user("set", "ann", "--publish", "#", "--except-publish", "a").fails(2, "no pattern for it to narrow")
	user("add", "bob", "--no-password", "--password-stdin").fails(2, "either")
	user("list").prints("user ann\n  allow subscribe a\n  limit backlog 2000B\n")
}

func TestUserImport(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	user := func(args ...string) *process {
		return program(t, "pipit", append(append([]string{"user"}, args...), "--users", in("users"))...)
	}
	importing := func(acl string, args ...string) *process {
		must(t, os.WriteFile(in("acl"), []byte(acl), 0o600))
		return user(append([]string{"import", "--mosquitto-passwords", in("passwd"), "--mosquitto-acl", in("acl")}, args...)...)
	}
	// The password is "pässword".
	must(t, os.WriteFile(in("passwd"), []byte("ann:$7$101$v8fNRDYdxHM29c+L$CAKHMdKNpHFTArOAkqWTGaIH0hSIu8jEvaswSRgD8NEQ31ZUBNY/QI50RKdvky8549KV8X8lJwgrUxyK8H9bNQ==\n"), 0o600))
	const acl, ann, door = "topic #\npattern write %u/%c\n", "user ann\n  pattern publish %u/%c\n", "user door\n  password none\n  allow publish d\n"
	user("add", "door", "--no-password", "--publish", "d").prints(door)
	importing(acl).prints(ann)
	importing(acl).prints(ann)
	before, err := os.ReadFile(in("users"))
	must(t, err)

	importing(acl+"user ann\ntopic a b\n", "--replace").fails(1, `acl, line 4: unknown access "a"`)
	importing("topic a b\ntopic c d\n").start().stderr.await(t, `(?s)acl, line 1: .*\n.*acl, line 2: .*nothing was imported: 2 lines`)
	importing(acl+"user door\ntopic #\n").fails(1, "user door is there already")
	importing(acl, "--mosquitto-acl", "").fails(2, "--mosquitto-acl is empty")
	importing(acl, "--mosquitto-passwords", "").fails(2, "--mosquitto-passwords is empty")
	user("import").fails(2, "or both")
	program(t, "pipit-broker", "--listen", "127.0.0.1:0", "--users", in("passwd")).fails(1, "pipit user import")
	if after, _ := os.ReadFile(in("users")); string(after) != string(before) {
		t.Errorf("a refused import changed the file to\n%s", after)
	}
	user("list").prints(door + ann)

	broker := program(t, "pipit-broker", "--listen", "127.0.0.1:0", "--users", in("users")).ready()
	pub := func(password, topic string) *process {
		p := pipit(t, broker.stderr.await(t, `listen=(\S+)\s`), "pub", topic, "m", "--user", "ann", "--name", "oven")
		p.Env = append(p.Env, "PIPIT_PASSWORD="+password)
		return p
	}
	pub("pässword", "ann/oven").exits(0)
	pub("pässword", "ann/hob").fails(1, "no permission")
	pub("password", "ann/oven").fails(1, "wrong user or password")
	clients := pipit(t, broker.stderr.await(t, `listen=(\S+)\s`), "clients", "--user", "ann")
	clients.Env = append(clients.Env, "PIPIT_PASSWORD=pässword")
	clients.fails(1, "pipit user set NAME --operator gives it")

	user("set", "ann", "--limit-sessions", "1").exits(0)
	importing("topic read a\nuser ann\ntopic read b\n", "--replace", "--anonymous").
		prints("anonymous\n  allow subscribe a\nuser ann\n  allow subscribe b\n  limit sessions 1\n")
}

func TestUserImportOfAnACLAlone(t *testing.T) {
	importing := func(acl string, args ...string) *process {
		return program(t, "pipit", append([]string{"user", "import", "--users", filepath.Join(t.TempDir(), "users"), "--mosquitto-acl", tempFile(t, "acl", acl)}, args...)...)
	}
	importing("topic read a\n").fails(1, "names no user: add --anonymous")
	importing("topic read a\n", "--anonymous").prints("anonymous\n  allow subscribe a\n")
	importing("user door\ntopic write $SYS/#\n").prints("user door\n  password none\n  allow publish $SYS/broker/connection/+/state\n")

	acl := "pattern %u\n"
	for i := range 100 {
		acl += fmt.Sprintf("user plug/%d\n", i)
	}
	many := importing(acl)
	many.prints("imported 100 entries: pipit user list shows them\n")
	if log := many.stderr.String(); strings.Count(log, "\n") > 25 || !strings.Contains(log, "count=80") || !strings.Contains(log, "only a client certificate") {
		t.Errorf("the warnings are\n%s", log)
	}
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

func TestAClientLogsInWithItsCertificate(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	program(t, "pipit", "cert", "--dir", dir).fails(2, "or a user with --client")
	program(t, "pipit", "cert", "--dir", dir, "--client", "../ann").fails(2, "name a folder")
	made := program(t, "pipit", "cert", "--dir", dir, "127.0.0.1", "--client", "ann", "--client", "bob").exits(0)
	if !strings.Contains(made, "ca-key.pem: whoever has it can log in as any user") {
		t.Errorf("no warning of the authority's key in\n%s", made)
	}
	must(t, os.WriteFile(in("users"), []byte("user ann\n  password none\n  allow publish a\n"), 0o600))
	broker := program(t, "pipit-broker", "--listen", "127.0.0.1:0", "--dtls", "127.0.0.1:0", "--users", in("users"),
		"--tls-cert", in("cert.pem"), "--tls-key", in("key.pem"), "--tls-client-ca", in("ca.pem")).ready()
	address := broker.stderr.await(t, `dtls=(\S+)\s`)
	pub := func(scheme, folder string) *process {
		return pipit(t, scheme+address, "pub", "a", "1", "--ca", in("ca.pem"), "--cert", in(folder+"cert.pem"), "--key", in(folder+"key.pem"))
	}
	pub("pipits://", "clients/ann/").exits(0)
	pub("pipits://", "clients/bob/").fails(1, "denied")
	pub("pipits://", "").fails(1, "the broker's own")
	pub("pipit://", "clients/ann/").fails(2, "only under encryption")
	pipit(t, "pipits://"+address, "pub", "a", "1", "--cert", in("clients/ann/cert.pem")).fails(2, "go together")
}
