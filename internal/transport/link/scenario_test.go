package link

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/wire"
)

// end is one end of a link, with an application that queues and collects.
type end struct {
	*Link
	queue    [][]byte
	offset   int
	sent     uint64
	busy     bool
	assembly *Assembly
	got      []string
	late     time.Duration
}

func (e *end) Fill(_ time.Time, p *Packer) Mark {
	for !p.RepliesOnly && len(e.queue) > 0 && p.AddMessage(&Message{Topic: 1, Payload: e.queue[0]}, &e.offset) {
		e.queue = e.queue[1:]
		e.sent++
	}
	return Mark{Serial: e.sent}
}

func (e *end) Consume(now, sent time.Time, records []byte) []byte {
	for e.late = now.Sub(sent); len(records) > 0 && !e.busy; {
		var r wire.Record
		var err error
		switch records, _ = r.Parse(records); {
		case e.assembly != nil:
			err = e.assembly.Add(r)
			r = e.assembly.Record
		case r.Sequence > 0:
			e.assembly, err = NewBuffers(0).NewAssembly(r, 1<<20)
		}
		if err != nil {
			panic(err)
		}
		if r.Sequence == 0 {
			e.got, e.assembly = append(e.got, string(r.Body)), nil
		}
	}
	return records
}

func (e *end) next(now time.Time) ([]byte, bool) {
	e.Resume(now, e)
	e.Accept(e.Consumed())
	return e.Next(now, nil, e)
}

func (e *end) receive(t testing.TB, now time.Time, datagram []byte) {
	p, err := wire.ParsePacket(datagram)
	if err == nil {
		err = e.Receive(now, p, e)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func newEnd(window int, before uint32) *end {
	return &end{Link: New(Config{Window: window, Auto: window > MaxWindow, RTT: time.Millisecond, Buffers: NewBuffers(4096), Before: before})}
}

func describe(datagram []byte, window int) string {
	p, _ := wire.ParsePacket(datagram)
	text := fmt.Sprintf("%v %d", p.Type, p.Number)
	if p.Attempt > 0 {
		text += fmt.Sprintf(" attempt %d", p.Attempt)
	}
	if ack, _ := wire.ParseAck(p.Body, window); p.Type == wire.TypeAck {
		for i := range 8 * len(ack.Held) {
			if ack.Holds(i) {
				text += fmt.Sprintf(" holds %d", int(p.Number)+i+1)
			}
		}
		if ack.Credit == 0 {
			text += " no credit"
		}
	}
	return text
}

// play runs a script that reads like a capture. ">" is a packet that the sender
// must send next and "<" one from the receiver; no other may be due at a wait.
func play(t *testing.T, window int, script string) {
	now := time.Unix(0, 0)
	sender, receiver := newEnd(window, 0), newEnd(window, 0)
	for line := range strings.Lines(strings.TrimSpace(script) + "\nwait 0s") {
		verb, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		switch verb {
		case "publish":
			sender.queue = append(sender.queue, []byte(rest))
		case "bulk":
			for range strings.Fields(rest) {
				sender.queue = append(sender.queue, make([]byte, 1000))
			}
		case "busy", "ready":
			receiver.busy = verb == "busy"
		case "got":
			if got := strings.Join(receiver.got, " "); got != rest {
				t.Fatalf("%sthe receiver has %q", line, got)
			}
		case "late":
			if receiver.late.String() != rest {
				t.Fatalf("%sthe packet counts as %v late", line, receiver.late)
			}
		case "wait":
			for _, e := range []*end{sender, receiver} {
				if packet, ok := e.next(now); ok {
					t.Fatalf("%sbut %s is due", line, describe(packet, window))
				}
			}
			wait, _ := time.ParseDuration(rest)
			now = now.Add(wait)
		default:
			from, to := sender, receiver
			if verb == "<" {
				from, to = to, from
			}
			want, lost := strings.CutSuffix(rest, "(lost)")
			packet, ok := from.next(now)
			if !ok || describe(packet, window) != strings.TrimSpace(want) {
				t.Fatalf("%sbut got %s", line, describe(packet, window))
			}
			if !lost {
				to.receive(t, now, packet)
			}
		}
	}
}

func TestWhatQueuesDuringTheWaitSharesAPacket(t *testing.T) {
	play(t, 1, `
		publish a
		> DATA 1
		publish b
		publish c
		< ACK 1
		> DATA 2
		< ACK 2
		got a b c`)
}

func TestTheTimerDoublesAndStartsAfresh(t *testing.T) {
	play(t, 1, `
		publish a
		> DATA 1             (lost)
		wait 2ms
		wait 1ms
		> DATA 1 attempt 1   (lost)
		wait 2ms
		wait 1ms
		> DATA 1 attempt 2   (lost)
		wait 5ms
		wait 1ms
		> DATA 1 attempt 3
		< ACK 1 attempt 3
		publish b
		> DATA 2             (lost)
		wait 4ms
		> DATA 2 attempt 1
		< ACK 2 attempt 1
		got a b`)
}

func TestALostAckRepeatsThePacketButNotTheMessage(t *testing.T) {
	play(t, 1, `
		publish a
		> DATA 1
		< ACK 1              (lost)
		wait 4ms
		> DATA 1 attempt 1
		< ACK 1 attempt 1
		got a`)
}

func TestBusyIsNotDead(t *testing.T) {
	play(t, 1, `
		busy
		publish a
		publish b
		> DATA 1
		< ACK 0 holds 1 no credit
		wait 4ms
		> PING 0
		< ACK 0 holds 1 no credit
		ready
		< ACK 1              (lost)
		wait 8ms
		> PING 0
		< ACK 1
		got a b`)
}

func TestAResendSaysHowLateItIs(t *testing.T) {
	play(t, 1, `
		publish a
		> DATA 1             (lost)
		wait 90s
		> DATA 1 attempt 1
		< ACK 1 attempt 1
		late 1m30s`)
}

func TestAWindowResendsOnlyTheHoleAndAtOnce(t *testing.T) {
	play(t, 8, `
		bulk 1 2 3 4
		> DATA 1             (lost)
		> DATA 2
		> DATA 3
		> DATA 4
		< ACK 0 holds 2 holds 3 holds 4
		> DATA 1 attempt 1
		< ACK 4 attempt 1`)
}

func TestOneTimeoutFindsAllOfALostTail(t *testing.T) {
	play(t, 8, `
		bulk 1 2 3
		> DATA 1             (lost)
		> DATA 2             (lost)
		> DATA 3             (lost)
		wait 4ms
		> DATA 1 attempt 1
		< ACK 1 attempt 1
		> DATA 2 attempt 1
		> DATA 3 attempt 1
		< ACK 3 attempt 1`)
}
