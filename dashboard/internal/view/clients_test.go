package view

import (
	"fmt"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/operation"
)

func (d *desk) list(sessions ...operation.Session) {
	d.now = d.now.Add(time.Second)
	d.clients = Clients{Sessions: sessions, At: d.now}
}

func crowd(count int) (sessions []operation.Session) {
	for i := range count {
		sessions = append(sessions, operation.Session{Name: operation.Name(fmt.Sprint("plug", i)), Connected: true, Protocol: "mqtt", Address: "192.168.100.200"})
	}
	return sessions
}

func TestClientsAreFollowedOnlyWhileShown(t *testing.T) {
	d := newDesk(t, Options{})
	for _, key := range []string{"1", "5", "tab", "4", "tab", "2"} {
		if d.press(key); d.following != d.shows("Asking the broker") {
			t.Fatalf("after %s, following is %v:\n%s", key, d.following, d.screen())
		}
	}
	d.press("5")
	d.clients.Problem = "the broker is too old"
	d.expect("the broker is too old")
}

func TestThousandsOfClients(t *testing.T) {
	d := newDesk(t, Options{})
	dead := operation.Session{Name: "shed", User: "garden", Persistent: true, Away: 7200, Queued: 12345, QueuedBytes: 2e6}
	for i := range 10_000 {
		dead.Filters = append(dead.Filters, fmt.Sprint("valve/", i))
	}
	d.list(append(crowd(5000), dead)...)
	d.press("5", "down", "down")
	d.expect("▸ plug2 ", "mqtt", "192.168.100.200")
	d.expect("5,000 connected · 1 away")
	d.list(append(crowd(5000)[1:], dead)...)
	d.expect("▸ plug2 ")
	d.press("s")
	d.expect("▸ shed", "garden", "away 2h", "12,345")
	d.expect("10,000 in all")
	d.press("s", "/", "valve/77", "enter")
	d.expect("▸ shed")
	d.expect(`1 with "valve/77"`)
	d.clients.Problem = "no answer"
	d.wait(9 * time.Second)
	d.expect("9s ago · no answer")
}

func TestClientsFitEveryWindowAndStayText(t *testing.T) {
	const hostile = "\x1b[2J\xff\u202e漢👨‍👩‍👧\n"
	d := newDesk(t, Options{Watch: true})
	d.list(append(crowd(50), operation.Session{Connected: true},
		operation.Session{Name: hostile, User: hostile, Connected: true, Protocol: hostile, Address: hostile, Broker: hostile, Filters: []string{hostile}})...)
	for _, window := range [][2]int{{40, 10}, {41, 18}, {71, 20}, {72, 24}, {80, 24}, {200, 60}} {
		d.resize(window[0], window[1])
		d.press("5", "g")
		d.expect("▸ –")
		d.press("down")
		d.expect(`▸ \x1b[2J`)
	}
}
