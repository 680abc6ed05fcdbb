package mqttsn

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/testkit/tshark"
	"github.com/pipit-iot/pipit/internal/transport/capture"
)

// The scenarios in testdata read like the capture that they would make:
//
//	a> CONNECT 04 01 000a "c1"    port a sends this; its length is put in front
//	a< CONNACK 00                 and is sent this; a/77 is node 77 behind a
//	sees up/x 21.4                a client of another front receives this
//
// Any other line is a command of play. "x"*9 repeats, =name takes whatever two
// bytes come, and $name stands for them. Nothing may happen that is not listed.

// typeCodes is spelt out again, so that the scenarios do not lean on the codec.
var typeCodes = map[string]byte{
	"ADVERTISE": 0x00, "SEARCHGW": 0x01, "GWINFO": 0x02, "CONNECT": 0x04, "CONNACK": 0x05, "WILLTOPICREQ": 0x06,
	"WILLTOPIC": 0x07, "WILLMSGREQ": 0x08, "WILLMSG": 0x09, "REGISTER": 0x0a, "REGACK": 0x0b, "PUBLISH": 0x0c,
	"PUBACK": 0x0d, "PUBCOMP": 0x0e, "PUBREC": 0x0f, "PUBREL": 0x10, "SUBSCRIBE": 0x12, "SUBACK": 0x13,
	"UNSUBSCRIBE": 0x14, "UNSUBACK": 0x15, "PINGREQ": 0x16, "PINGRESP": 0x17, "DISCONNECT": 0x18,
	"WILLTOPICUPD": 0x1a, "WILLTOPICRESP": 0x1b, "WILLMSGUPD": 0x1c, "WILLMSGRESP": 0x1d,
}

func scenarios(t testing.TB) map[string]string {
	all := map[string]string{}
	for _, file := range must(filepath.Glob("testdata/*.txt")) {
		for _, scenario := range strings.Split("\n"+string(must(os.ReadFile(file))), "\n== ")[1:] {
			title, script, _ := strings.Cut(scenario, "\n")
			all[strings.TrimSpace(title)] = script
		}
	}
	if len(all) == 0 {
		t.Fatal("found no scenarios")
	}
	return all
}

type player struct {
	*world
	ids      map[string][]byte
	received [][]byte
}

func play(t testing.TB, script string) *player {
	p := &player{world: newWorld(t), ids: map[string][]byte{}}
	for line := range strings.Lines(script + "\nwait 0s") {
		words := strings.Fields(line)
		if len(words) == 0 || words[0] == "#" {
			continue
		}
		if err := p.line(words[0], words[1:]); err != nil {
			t.Fatalf("at %q: %.400v", strings.TrimSpace(line), err)
		}
	}
	return p
}

func (p *player) line(verb string, args []string) error {
	switch {
	case strings.HasSuffix(verb, "<"):
		return p.expect(verb, args)
	case verb == "sees":
		want := args[0] + " " + string(p.body(args[1:], nil))
		if len(p.seen) == 0 || p.seen[0] != want {
			return fmt.Errorf("saw %q", p.seen)
		}
		p.seen = p.seen[1:]
		return nil
	case len(p.sent) > 0:
		return fmt.Errorf("before it, the gateway sent % x", p.sent[0].Data)
	case len(p.seen) > 0:
		return fmt.Errorf("before it, the other client saw %q", p.seen)
	case strings.HasSuffix(verb, ">"):
		datagram := p.datagram(verb, args, nil)
		p.received = append(p.received, datagram)
		p.receive(int(verb[0]), datagram)
		return nil
	}
	defer p.settle()
	return p.command(verb, args)
}

func (p *player) command(verb string, args []string) error {
	switch verb {
	case "publish", "retain":
		p.publish(args[0], uint8(must(strconv.Atoi(args[1]))), verb == "retain", p.body(args[2:], nil))
	case "wait":
		p.wait(must(time.ParseDuration(args[0])))
	case "disk":
		p.disk.held, p.disk.broken = args[0] == "slow", args[0] == "broken"
	case "subscriber":
		p.stalled = args[0] == "stalls"
	case "with":
		p.config.QoSMinusOne = slices.Contains(args, "qos-minus-one")
		if slices.Contains(args, "short-packets") {
			p.config.MaxPacket = 20
		}
		if slices.Contains(args, "short-queues") {
			p.limits.Queue = 1
		}
		p.start()
	case "restart":
		p.start()
	case "stop":
		p.router.Stop(p.now)
	case "allow":
		p.router.SetPolicy(p.now, prefixes(args))
	case "counted":
		s := p.router.Stats()
		if got := fmt.Sprintf("sessions=%d lost=%d unfit=%d limited=%d", s.Sessions-1, s.Lost, s.Unfit, s.Refusals[route.Limit]); !slices.Contains(strings.Fields(got), args[0]) {
			return fmt.Errorf("counted %s", got)
		}
	default:
		return fmt.Errorf("no such command")
	}
	return nil
}

func (p *player) expect(verb string, args []string) error {
	if len(p.sent) == 0 {
		return fmt.Errorf("nothing was sent")
	}
	got := p.sent[0]
	p.sent = p.sent[1:]
	if want := p.datagram(verb, args, got.Data); got.Path.Remote != address(int(verb[0])) || !bytes.Equal(got.Data, want) {
		return fmt.Errorf("%c was sent % x", got.Path.Remote.Port(), got.Data)
	}
	return nil
}

func (p *player) datagram(verb string, args []string, actual []byte) []byte {
	code, named := typeCodes[args[0]]
	if !named {
		return p.body(args, nil)
	}
	var header []byte
	if _, node, forwarded := strings.Cut(verb[:len(verb)-1], "/"); forwarded {
		header = append([]byte{byte(3 + len(node)), 0xfe, 0}, node...)
	}
	body := p.body(args[1:], actual[min(len(header)+2, len(actual)):])
	if size := len(body) + 4; size > 257 {
		return slices.Concat(header, []byte{1, byte(size >> 8), byte(size), code}, body)
	}
	return slices.Concat(header, []byte{byte(len(body) + 2), code}, body)
}

func (p *player) body(words []string, actual []byte) (b []byte) {
	for _, word := range words {
		switch word[0] {
		case '"':
			text, times, _ := strings.Cut(word+"*1", "*")
			b = append(b, strings.Repeat(must(strconv.Unquote(text)), must(strconv.Atoi(strings.TrimSuffix(times, "*1"))))...)
		case '=':
			p.ids[word[1:]] = append(slices.Clone(actual), make([]byte, len(b)+2)...)[len(b):][:2]
			fallthrough
		case '$':
			b = append(b, p.ids[word[1:]]...)
		default:
			b = append(b, must(hex.DecodeString(word))...)
		}
	}
	return b
}

func TestScenarios(t *testing.T) {
	for title, script := range scenarios(t) {
		t.Run(title, func(t *testing.T) { checkNothingIsLeft(play(t, script).world) })
	}
}

// checkNothingIsLeft ends every session, and lets the absent ones expire.
func checkNothingIsLeft(w *world) {
	w.disk.held, w.disk.broken = false, false
	w.router.Stop(w.now)
	w.settle()
	w.wait(route.DefaultLimits().Absence + time.Hour)
	g := w.gateway
	if len(g.named)+len(g.at)+g.silent.Len() > 0 || !w.due.IsZero() || g.names.used != 0 || g.waiting.used != 0 {
		w.t.Errorf("left behind: %v, %v, %d silent, a timer at %v, %d bytes of names, %d waiting",
			g.named, g.at, g.silent.Len(), w.due, g.names.used, g.waiting.used)
	}
}

func TestWiresharkFindsNothingMalformedInWhatIsSent(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sent.pcapng")
	file := must(capture.Open(path))
	defer file.Close()
	writer := must(capture.NewWriter(file, capture.IP))
	var sent [][]byte
	for _, script := range scenarios(t) {
		sent = append(sent, play(t, script).everSent...)
	}
	// The last one is cut off, to show that Wireshark would object.
	for _, datagram := range append(sent, []byte{7, 0x0d, 0}) {
		if err := writer.Datagram(time.Now(), netip.MustParseAddrPort("192.0.2.2:1884"), address(7000), datagram); err != nil {
			t.Fatal(err)
		}
	}
	if err := writer.Flush(); err != nil {
		t.Fatal(err)
	}
	frames := tshark.Fields(t, path, []string{"mqttsn.msg.type", "mqttsn.msg.id", "_ws.expert.message"}, "-d", "udp.port==1884,mqttsn")
	if frames[len(sent)].Get("_ws.expert.message") == "" {
		t.Error("Wireshark has no objection to a cut-off PUBACK")
	}
	unsent := maps.Clone(typeCodes)
	for i, datagram := range sent {
		_, inner := unwrap(datagram)
		m, types := must(parse(inner)), frames[i]["mqttsn.msg.type"]
		maps.DeleteFunc(unsent, func(_ string, code byte) bool { return kind(code) == m.kind })
		if len(types) == 0 || must(strconv.ParseUint(types[len(types)-1], 0, 8)) != uint64(m.kind) || frames[i].Get("_ws.expert.message") != "" ||
			m.id != 0 && frames[i].Get("mqttsn.msg.id") != strconv.Itoa(int(m.id)) {
			t.Errorf("Wireshark reads %.40x as %v", datagram, frames[i])
		}
	}
	want := "ADVERTISE CONNECT PINGREQ SEARCHGW SUBSCRIBE UNSUBSCRIBE WILLMSG WILLMSGUPD WILLTOPIC WILLTOPICUPD"
	if got := strings.Join(slices.Sorted(maps.Keys(unsent)), " "); got != want {
		t.Errorf("no scenario has the gateway send %s", got)
	}
}
