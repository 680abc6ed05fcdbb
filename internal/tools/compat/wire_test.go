//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

func TestReleasedClientsOnTodaysBroker(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) { checkWire(t, released, today) })
}

func TestAutoFallsBackOnAReleasedBroker(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		const count = 200_000
		b := released.broker(t)
		sub := today.start(t, b.pipit("sub", "--window", "auto", "--count", fmt.Sprint(count), "numbers")...).ready()
		today.run(t, numbers("", 0, count), b.pipit("pub", "--lines", "--window", "auto", "numbers")...)
		equal(t, "the numbers", sub.succeed(), numbers("numbers ", 0, count))
	})
}

func TestTodaysClientsOnReleasedBroker(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) { checkWire(t, today, released) })
}

// checkWire also pairs clients of both versions, which shows a change that was made
// alike to publishers and subscribers.
func checkWire(t *testing.T, clients, server version) {
	b := server.broker(t)
	clients.run(t, "", b.pipit("ping")...)

	t.Run("window", func(t *testing.T) {
		for window, count := range map[string]int{"1": 200, "64": 20000} {
			for _, pair := range [][2]version{{clients, server}, {server, clients}} {
				sub := pair[0].start(t, b.pipit("sub", "--window", window, "--count", fmt.Sprint(count), "numbers/+")...).ready()
				pair[1].run(t, numbers("", 0, count), b.pipit("pub", "--lines", "--window", window, "numbers/a")...)
				equal(t, "window "+window, sub.succeed(), numbers("numbers/a ", 0, count))
			}
		}
	})
	t.Run("fragments", func(t *testing.T) {
		for _, pair := range [][2]version{{clients, server}, {server, clients}} {
			sub := pair[0].start(t, b.pipit("sub", "--raw", "--window", "8", "--count", "1", "file")...).ready()
			pair[1].run(t, longMessage, b.pipit("pub", "--file", "-", "file")...)
			equal(t, "the file", sub.succeed(), longMessage)
		}
	})
	t.Run("persistent session", func(t *testing.T) {
		resume := b.pipit("sub", "--persistent", "--name", "archive")
		clients.start(t, append(resume, "kept/#")...).ready().stop()
		clients.run(t, numbers("", 0, 5), b.pipit("pub", "--persistent", "--name", "source", "--lines", "kept/a")...)
		equal(t, "the first run", clients.run(t, "", append(resume, "--count", "2", "kept/#")...), numbers("kept/a ", 0, 2))
		equal(t, "the second run", clients.run(t, "", append(resume, "--count", "3", "kept/#")...), numbers("kept/a ", 2, 5))
	})
	t.Run("retained message, age and will", func(t *testing.T) {
		device := clients.start(t, "device", b.Listen, "probe").ready()
		checkAged(t, clients, b, "aged/probe")
		checkAged(t, server, b, "aged/probe")
		device.kill()
		equal(t, "the will", clients.run(t, "", b.pipit("sub", "--count", "1", "will/+")...), "will/probe gone\n")
	})
	t.Run("topics", func(t *testing.T) {
		if listed := clients.run(t, "create made/here\nlist made/#\n", b.pipit("shell")...); strings.Count(listed, "made/here") != 2 {
			t.Errorf("the topic was not created and listed:\n%s", listed)
		}
	})
	t.Run("DTLS", func(t *testing.T) {
		folder := t.TempDir()
		clients.run(t, "", "pipit", "cert", "--dir", folder, "127.0.0.1")
		b := server.broker(t, "--dtls", "127.0.0.1:0", "--tls-cert", filepath.Join(folder, "cert.pem"), "--tls-key", filepath.Join(folder, "key.pem"))
		b.Listen = "pipits://" + b.DTLS
		ca := filepath.Join(folder, "ca.pem")
		clients.run(t, longMessage, b.pipit("pub", "--ca", ca, "--retain", "--file", "-", "secret")...)
		equal(t, "the file", clients.run(t, "", b.pipit("sub", "--ca", ca, "--raw", "--count", "1", "secret")...), longMessage)
	})
}

// longMessage takes about a hundred packets.
var longMessage = numbers("", 0, 20000)

// numbers has a line for each number from first to just before end.
func numbers(prefix string, first, end int) string {
	var lines strings.Builder
	for n := first; n < end; n++ {
		fmt.Fprintf(&lines, "%s%d\n", prefix, n)
	}
	return lines.String()
}

// checkAged reads the retained message that the device program publishes.
func checkAged(t *testing.T, v version, b broker, topic string) {
	t.Helper()
	var got struct {
		Topic, Payload string
		Retained       bool
		Age            float64 `json:"age_seconds"`
	}
	must(t, json.Unmarshal([]byte(v.run(t, "", b.pipit("sub", "--json", "--count", "1", topic)...)), &got))
	if got.Topic != topic || got.Payload != "old" || !got.Retained || got.Age < 3598 || got.Age > 3900 {
		t.Errorf("got %+v, want a retained message that is an hour old", got)
	}
}
