package main

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

func TestQoS0OverflowDecidesWhatAStalledSubscriberCosts(t *testing.T) {
	for flags, want := range map[string]string{
		"--max-stall 100ms":                   "(?s)with --qos0-overflow drop it would.*too_slow",
		"--max-stall 1h --qos0-overflow drop": "is missing messages",
	} {
		b := program(t, "pipit-broker", strings.Fields("--listen 127.0.0.1:0 --mqtt 127.0.0.1:0 --max-queue 64KiB "+flags)...).ready()
		stalled, err := net.Dial("tcp", b.stderr.await(t, `mqtt=(\S+)`))
		must(t, err)
		defer stalled.Close()
		_, err = stalled.Write(mqttpacket.V311.AppendSubscribe(mqttpacket.V311.AppendConnect(nil, "stalled"), 1, 0, "a"))
		must(t, err)
		_, err = io.ReadFull(stalled, make([]byte, 4+5)) // CONNACK and SUBACK
		must(t, err)
		lines := strings.Repeat(strings.Repeat("x", 1000)+"\n", 20000) // more than TCP's buffers take
		pipit(t, b.address(), "pub", "--lines", "--window", "64", "a").reading(lines).exits(0)
		b.stderr.await(t, want)
	}
}
