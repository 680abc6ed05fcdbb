package main

import (
	"strings"
	"testing"
)

func TestClientsListsAsTextAndKicks(t *testing.T) {
	const hostile = "\x1b[2J\u009b\xff"
	address := startBroker(t)
	sub := pipit(t, address, "sub", "--name", hostile, "--persistent", "a b/\u202e", "c/#").ready()
	pipit(t, address, "clients").prints(`NAME                 USER  PROTOCOL  ADDRESS    SESSION     QUEUE  FILTERS
"\x1b[2J\u009b\xff"  -     native    127.0.0.1  persistent  0      "a b/\u202e" c/#
`)
	pipit(t, address, "clients", "--json").prints(`{"name":{"base64":"G1sySsKb/w=="},"user":"","connected":true,"persistent":true,` +
		`"protocol":"native","address":"127.0.0.1","filters":["a b/\u202e","c/#"],"queued":0,"queued_bytes":0}` + "\n")

	pipit(t, address, "clients", "kick", hostile).prints(`kicked "\x1b[2J\u009b\xff"` + "\n")
	sub.fails(1, "operator")
	pipit(t, address, "pub", "c/d", "x").exits(0)
	if list := pipit(t, address, "clients", "--json").exits(0); !strings.Contains(list, `"connected":false`) || !strings.Contains(list, `"queued":1,`) {
		t.Errorf("after the kick the list is %s", list)
	}
	pipit(t, address, "clients", "kick", hostile).fails(1, "--discard")
	pipit(t, address, "clients", "kick", "--discard", hostile).exits(0)
	pipit(t, address, "clients", "--json").prints("")
	pipit(t, address, "clients", "kick", "").fails(2, "NAME is empty")
	pipit(t, address, "clients", "kick", "--name", "a", "a").fails(2, "own session")
}

func TestALongNameWidensOnlyItsOwnRow(t *testing.T) {
	address, long := startBroker(t), strings.Repeat("x", 200)
	pipit(t, address, "sub", "--name", "küche", "a").ready()
	pipit(t, address, "sub", "--name", long, "a").ready()
	const rest = "  -     native    127.0.0.1  temporary  0      a\n"
	pipit(t, address, "clients").prints("NAME   USER  PROTOCOL  ADDRESS    SESSION    QUEUE  FILTERS\nküche" + rest + long + rest)
}

func TestRetainedClearSaysHowMany(t *testing.T) {
	address := startBroker(t)
	pipit(t, address, "pub", "--retain", "a/b", "x").exits(0)
	program(t, "pipit", "retained", "list", "--broker", address).fails(2, `unknown command "list"`)
	pipit(t, address, "retained", "clear", "a", "--timeuot", "1s").fails(2, "did you mean --timeout?")
	pipit(t, address, "retained", "clear", "a#").fails(2, "whole level")
	pipit(t, address, "retained", "clear", "a/#").prints("cleared 1 retained message\n")
	pipit(t, address, "retained", "clear", "a/#").prints("cleared 0 retained messages\n")
}
