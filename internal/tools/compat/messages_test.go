//go:build compat

package compat

import (
	"net"
	"strings"
	"testing"
)

// Package broker names its Config's fields, which the program must turn into flags.
func TestBrokerRefusesInTheSameWords(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		for _, flags := range []string{
			"--listen 1", "--mqtt 1", "--mqtt-sn 1", "--mhp 1", "--tags 1", "--dtls 1", "--mqtts 1", "--http 1",
			"--dtls 127.0.0.1:0", "--tls-cert cert.pem", "--nats a%b --data folder", "--nats-site home", "--nats a%b",
			"--mqtt-sn-retry 2h", "--mqtt-sn-topic 0=a", "--listen 0.0.0.0:0",
		} {
			line := strings.Fields("pipit-broker --listen 127.0.0.1:0 " + flags)
			was, is := released.start(t, line...), today.start(t, line...)
			equal(t, flags, is.exitCode(), was.exitCode())
			equal(t, flags, is.stderr.String(), was.stderr.String())
		}
	})
}

func TestBrokerWarnsOfTheSameFlags(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		for _, v := range []version{released, today} {
			b := v.broker(t, "--users", openUsersFile(t, released), "--allow-anonymous", "--tags", "127.0.0.1:0", "--mqtt-sn", "127.0.0.1:0")
			for to, packet := range map[[2]string]string{{"tcp", b.Tags}: "##kill\n", {"udp", b.MQTTSN}: "\x08\x0c\x62ab\x00\x00x"} {
				conn, err := net.Dial(to[0], to[1])
				must(t, err)
				defer conn.Close()
				_, err = conn.Write([]byte(packet))
				must(t, err)
			}
			for _, words := range []string{"--allow-anonymous has no effect", "only under --tags-allow-kill", "which --mqtt-sn-qos-minus-one would"} {
				b.await(&b.stderr, words)
			}
		}
	})
}
