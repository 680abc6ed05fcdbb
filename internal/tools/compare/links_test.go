package main

import (
	"encoding/binary"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func udpPacket(size int, port uint16) []byte {
	packet := make([]byte, size)
	copy(packet, "\x45........\x11..nearfar!")
	binary.BigEndian.PutUint16(packet[22:], port)
	return packet
}

func TestEachDirectionOfAMirrorHasItsOwnRateAndCountsHeaders(t *testing.T) {
	m, began := newMirror(simnet.Faults{Rate: 100_000, Delay: 5 * time.Millisecond}), time.Unix(1000, 0)
	now, arrivals := began, map[uint16][]time.Duration{}
	deliver := func(packet []byte) {
		if addresses := string(packet[12:20]); addresses != "far!near" {
			t.Errorf("the addresses are %q", addresses)
		}
		port := binary.BigEndian.Uint16(packet[22:])
		arrivals[port] = append(arrivals[port], now.Sub(began))
	}
	const server, client = firstClientPort - 1, firstClientPort
	ipv6 := append([]byte{0x60}, udpPacket(100, server)[1:]...)
	for _, packet := range [][]byte{udpPacket(1000, server), udpPacket(1000, server), udpPacket(100, client), ipv6, udpPacket(100, server)[:23]} {
		m.reflect(now, packet, deliver)
	}
	for !now.IsZero() {
		now = m.reflect(now, nil, deliver)
	}
	want := map[uint16][]time.Duration{server: {15 * time.Millisecond, 25 * time.Millisecond}, client: {6 * time.Millisecond}}
	if _, offered := m.upstream(); !reflect.DeepEqual(arrivals, want) || offered != 2000 {
		t.Fatalf("%v with %d bytes up, want %v with 2000", arrivals, offered, want)
	}
}

func TestADropIsFollowedOnceTheSenderNeitherFloodsNorStalls(t *testing.T) {
	const tick, ticks = 100 * time.Millisecond, 60
	for name, c := range map[string]struct {
		from, to           int // in which ticks the sender is off the link's rate
		offered, delivered float64
		want               time.Duration
		followed           bool
	}{
		"at once":        {followed: true},
		"floods first":   {0, 15, 10, 1, 15 * tick, true},
		"floods again":   {30, 32, 10, 1, 32 * tick, true},
		"stalls":         {0, 20, 0, 0, 15 * tick, true}, // half of a span may be silent
		"never slows":    {0, ticks, 2, 1, ticks * tick, false},
		"slows too much": {0, ticks, 0.4, 0.4, ticks * tick, false},
	} {
		samples := []sample{{}}
		for i := range ticks {
			offered, delivered := 1.0, 1.0
			if c.from <= i && i < c.to {
				offered, delivered = c.offered, c.delivered
			}
			samples = append(samples, sample{samples[i].at + tick, samples[i].offered + offered, samples[i].delivered + delivered})
		}
		if after, followed := followedAfter(samples, 1/tick.Seconds()); after != c.want || followed != c.followed {
			t.Errorf("%s: %v, %v; want %v, %v", name, after, followed, c.want, c.followed)
		}
	}
}

func TestAutoHasBothTargetsAndTheDefaultNone(t *testing.T) {
	rates := []*figure{{value: 9e6}, {value: 8e6}, {value: 7e6}, {value: 4e4}}
	var got []string
	for _, l := range goodputLines("link", longLink(0), rates, atLeast(1), atLeast(0.8)) {
		got = append(got, l.title+" "+l.show(l.pipit)+" "+string(l.result()))
	}
	want := []string{"link: rate, auto 9 MB/s met", "link: share of the link, auto 72% missed", "link: rate, stop-and-wait 40 kB/s measured"}
	if !slices.Equal(got, want) {
		t.Fatalf("%q, want %q", got, want)
	}
}

func TestOnlyRowsOfOneGroupShareATurn(t *testing.T) {
	rows := []row{{group: rateLimited}, {group: alone}, {group: readings}, {group: alone}, {group: rateLimited}}
	if got, want := turns(rows), [][]int{{0, 4}, {1}, {2}, {3}}; !reflect.DeepEqual(got, want) {
		t.Fatalf("%v, want %v", got, want)
	}
}
