package captures_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/testkit/tshark"
	"github.com/pipit-iot/pipit/internal/text"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

var (
	optionFields = strings.Fields(`name keepalive window cookie token will_topic will_payload will_retain user password
		persistent stream accepted max_message max_topic present backlog lost lossy features will_properties will_expiry`)
	otherFields = strings.Fields(`type attempt session number record flags topic_id sequence length filter reason status
		refused serial handled age late expiry has_properties no_local group retain_as_published published_retained copy credit echo holds`)
)

// decoded is what package wire makes of a datagram, in tshark's terms.
type decoded struct {
	fields map[string][]string
	names  []string // that the Info column must hold
	bodies []string // of PUBLISH records
}

func (d *decoded) add(field string, value any) {
	switch v := value.(type) {
	case []byte:
		value = hex.EncodeToString(v)
	case string:
		value = text.Escape(v)
	case bool:
		value = map[bool]int{true: 1}[v]
	}
	d.fields[field] = append(d.fields[field], fmt.Sprint(value))
}

func decode(datagram []byte) (*decoded, error) {
	p, err := wire.ParsePacket(datagram)
	if err != nil {
		return nil, err
	}
	d := &decoded{fields: map[string][]string{}, names: []string{fmt.Sprint(p.Type, " ", p.Number)}}
	d.add("type", uint8(p.Type))
	d.add("attempt", p.Attempt)
	d.add("session", fmt.Sprintf("%#08x", p.Session))
	d.add("number", p.Number)
	switch {
	case p.Type <= wire.TypeWelcome:
		err = d.options(p.Body)
	case p.Type == wire.TypeData:
		err = d.records(p.Body)
	case p.Type == wire.TypeAck && len(p.Body) > 0:
		var ack wire.Ack
		ack, err = wire.ParseAck(p.Body, 1)
		d.add("credit", ack.Credit)
		d.add("echo", ack.Echo)
		for offset := range 8 * len(ack.Held) {
			if ack.Holds(offset) {
				d.add("holds", p.Number+1+uint32(offset))
			}
		}
	case p.Type == wire.TypeClose && len(p.Body) > 0:
		var c wire.Close
		c, err = wire.ParseClose(p.Body)
		d.status(wire.Status{Reason: c.Reason, Text: c.Text})
		d.add("lost", c.Lost)
		d.add("refused", c.Refused)
	}
	return d, err
}

func (d *decoded) options(body []byte) error {
	o, err := wire.ParseOptions(body)
	for i, value := range []any{o.Name, o.KeepAlive.Milliseconds(), o.Window, o.Cookie, o.Token, o.WillTopic, o.WillPayload, o.WillRetain,
		o.User, o.Password, o.Persistent, o.Stream, o.Accepted, o.MaxMessage, o.MaxTopic, o.Present, o.Backlog, o.Lost, o.Lossy,
		uint32(o.Features), o.WillProperties, o.WillExpiry.Milliseconds()} {
		if !slices.Contains([]string{"", "0", "[]", "false"}, fmt.Sprint(value)) {
			d.add(optionFields[i], value)
		}
	}
	return err
}

func (d *decoded) status(s wire.Status) {
	d.add("reason", uint8(s.Reason))
	d.add("status", s.Text)
	d.names = append(d.names, s.Reason.String())
}

func (d *decoded) flag(r wire.Record, flag wire.Flags, field string) (set bool) {
	if set = r.Flags&flag != 0; set {
		d.add(field, true)
	}
	return set
}

func (d *decoded) records(body []byte) error {
	err := wire.CheckRecords(body)
	for err == nil && len(body) > 0 {
		var r wire.Record
		body = must(r.Parse(body))
		d.add("record", uint8(r.Type))
		d.add("flags", r.Flags)
		d.add("topic_id", r.Topic)
		d.add("sequence", r.Sequence)
		d.add("length", len(r.Body))
		d.names = append(d.names, r.Type.String())
		switch r.Type {
		case wire.RecordPublish:
			if d.flag(r, wire.FlagProperties, "has_properties") {
				continue // it may be a last fragment, so the tests of whole sessions look at its body
			}
			d.bodies = append(d.bodies, hex.EncodeToString(r.Body))
		case wire.RecordSubscribe, wire.RecordUnsubscribe, wire.RecordList:
			d.add("filter", string(r.Body))
			for flag, name := range map[wire.Flags]string{wire.FlagLossy: "lossy", wire.FlagNoLocal: "no-local", wire.FlagGroup: "group", wire.FlagRetainAsPublished: "retain-as-published"} {
				if r.Type == wire.RecordSubscribe && d.flag(r, flag, strings.ReplaceAll(name, "-", "_")) {
					d.names = append(d.names, name)
				}
			}
		case wire.RecordReply:
			var s wire.Status
			s, err = wire.ParseStatus(r.Body)
			d.status(s)
		case wire.RecordLost, wire.RecordSerial, wire.RecordHandled, wire.RecordAge, wire.RecordLate, wire.RecordExpiry:
			if r.Type == wire.RecordSerial && d.flag(r, wire.FlagPublishedRetained, "published_retained") {
				d.names = append(d.names, "published-retained")
			}
			if r.Type == wire.RecordLate {
				d.flag(r, wire.FlagCopy, "copy")
			}
			var n uint64
			n, err = r.Number()
			d.add(strings.ToLower(r.Type.String()), n)
		}
	}
	return err
}

// compareWithWire returns the frames of a capture, having checked that tshark
// and wire agree on which are malformed, and if exact is set, on every field.
func compareWithWire(t *testing.T, path string, exact bool, args ...string) []tshark.Frame {
	compared := slices.Concat(optionFields, otherFields)
	fields := []string{"udp.payload", "_ws.malformed", "pipit.malformed", "pipit.payload", "pipit.fragment", "pipit.size", tshark.Info}
	for _, name := range compared {
		fields = append(fields, "pipit."+name)
	}
	frames := dissect(t, path, fields, args...)
	for i, frame := range frames {
		want, err := decode(must(hex.DecodeString(frame.Get("udp.payload"))))
		if bad := err != nil; bad != (frame["pipit.malformed"] != nil) || bad != (frame["_ws.malformed"] != nil) {
			t.Errorf("frame %d: wire says %v, and tshark %.300v", i+1, err, frame)
		}
		if err != nil || !exact {
			continue
		}
		for _, name := range compared {
			// Wireshark 4.2 and later print True for 1.
			if got := strings.ReplaceAll(frame.Get("pipit."+name), "True", "1"); got != strings.Join(want.fields[name], ",") {
				t.Errorf("frame %d: pipit.%s is %q, and wire says %q", i+1, name, got, want.fields[name])
			}
		}
		for _, body := range want.bodies {
			if body != "" && !slices.Contains(slices.Concat(frame["pipit.payload"], frame["pipit.fragment"]), body) {
				t.Errorf("frame %d lacks the payload %.80s", i+1, body)
			}
		}
		for _, name := range want.names[:min(len(want.names), 4)] {
			if !strings.Contains(frame.Get(tshark.Info), name) {
				t.Errorf("frame %d: %q lacks %q", i+1, frame.Get(tshark.Info), name)
			}
		}
	}
	return frames
}

func TestEveryTypeIsDecodedAsWireDoes(t *testing.T) {
	t.Parallel()
	frames := compareWithWire(t, write(t, everything()), true)
	for _, name := range slices.Concat(optionFields, otherFields) {
		if !slices.ContainsFunc(frames, func(f tshark.Frame) bool { return f["pipit."+name] != nil }) {
			t.Errorf("no frame has pipit.%s", name)
		}
	}
}

func TestDamagedPacketsAreMalformedAsWireFindsThem(t *testing.T) {
	t.Parallel()
	if frames := compareWithWire(t, write(t, damaged()), false, "-2"); len(frames) != len(damaged()) {
		t.Errorf("tshark read %d frames", len(frames))
	}
}

func TestAPacketCutOffByTheCaptureIsMarked(t *testing.T) {
	t.Parallel()
	reading := record(wire.RecordPublish, 1, 0, "21.4")
	whole, cut := write(t, []datagram{up(data(1, reading, reading))}), filepath.Join(t.TempDir(), "cut.pcapng")
	// 46 bytes end exactly between the two records.
	if output, err := exec.Command(testenv.Tool(t, "editcap"), "-s", "46", whole, cut).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	if got := dissect(t, cut, []string{tshark.Info})[0].Get(tshark.Info); got != `DATA 1 PUBLISH #1 "21.4" [Malformed: cut off by the capture]` {
		t.Errorf("got %s", got)
	}
}

func TestARealBrokersCaptureOfABadLink(t *testing.T) {
	t.Parallel()
	path, ctx := filepath.Join(t.TempDir(), "real.pcapng"), testbroker.Context(t)
	b := testbroker.Start(t, broker.Config{Capture: path})
	relay := must(simnet.Listen(simnet.Config{To: b.Addr, Seed: 1, Faults: simnet.Faults{Loss: 0.1, Duplicate: 0.1, Reorder: 0.2}}))
	defer relay.Close()
	c := b.Client(client.Config{Broker: relay.Addr(), Name: "both", Persistent: true, Window: 16})
	long := bytes.Repeat([]byte("0123456"), 5000)
	if err := c.Subscribe(ctx, "a/#"); err != nil {
		t.Fatal(err)
	}
	for _, payload := range [][]byte{[]byte("21.4"), long, nil, long} {
		if err := c.Enqueue(ctx, "a/b", payload); err != nil {
			t.Fatal(err)
		}
	}
	testbroker.Take(t, c, 4)
	c.Abort()
	b.Stop()
	reassembled := 0
	// The ports are free ones, which Wireshark may know for another protocol.
	for _, frame := range compareWithWire(t, path, true, "-d", "udp.port==1-65535,pipit") {
		for _, payload := range frame["pipit.payload"] {
			if payload == hex.EncodeToString(long) {
				reassembled++
			}
		}
	}
	if reassembled != 4 {
		t.Errorf("%d long messages were reassembled, want two each way", reassembled)
	}
}

func TestPropertiesAreShownApartFromThePayload(t *testing.T) {
	t.Parallel()
	path, ctx := filepath.Join(t.TempDir(), "real.pcapng"), testbroker.Context(t)
	b := testbroker.Start(t, broker.Config{Capture: path})
	c := b.Client(client.Config{Will: &client.Will{Topic: "gone", Properties: client.Properties{ContentType: "will"}}})
	for _, padding := range []int{0, 3000} {
		properties := client.Properties{UTF8: true, ContentType: "text/plain", ResponseTopic: "back", CorrelationData: make([]byte, padding+1),
			User: []client.UserProperty{{Name: "z", Value: "1"}, {Name: "a", Value: "\u202e"}}}
		if err := c.Publish(ctx, "a", []byte("21.4"), client.WithProperties(properties), client.Expiry(time.Minute)); err != nil {
			t.Fatal(err)
		}
	}
	c.Abort()
	b.Stop()
	fields := strings.Fields("pipit.text pipit.content_type pipit.response_topic pipit.user_property pipit.feature pipit.bad_properties")
	got := map[string]bool{}
	for _, frame := range dissect(t, path, append(fields, "pipit.size"), "-d", "udp.port==1-65535,pipit") {
		line := fmt.Sprint(frame["pipit.size"] != nil)
		for _, field := range fields {
			line += "|" + frame.Get(field)
		}
		got[line] = true
	}
	for _, want := range []string{
		"false||will|||expiry,properties,no-local,groups,kicked,retain-as-published|", `false|21.4|text/plain|back|z=1,a=\xe2\x80\xae||`, `true|21.4|text/plain|back|z=1,a=\xe2\x80\xae||`,
	} {
		if !got[want] {
			t.Errorf("no frame shows %s: %v", want, got)
		}
	}
}

func TestOtherLuasShowTheSame(t *testing.T) {
	t.Parallel()
	all := slices.Concat(conversationDatagrams(), everything(), damaged())
	var input strings.Builder
	for _, d := range all {
		fmt.Fprintf(&input, "%d %d %x\n", d.from, d.to, d.payload)
	}
	frames := dissect(t, write(t, all), []string{tshark.Info})
	for _, lua := range []string{"lua5.2", "lua5.4"} {
		t.Run(lua, func(t *testing.T) {
			cmd := exec.Command(testenv.Tool(t, lua), "testdata/wireshark.lua", "pipit.lua")
			cmd.Stdin = strings.NewReader(input.String())
			output, err := cmd.CombinedOutput()
			lines := strings.Split(strings.TrimSuffix(string(output), "\n"), "\n")
			if err != nil || len(lines) != len(frames) {
				t.Fatalf("%v, after %d lines: %s", err, len(lines), output[max(len(output)-600, 0):])
			}
			for i, line := range lines {
				if want := frames[i].Get(tshark.Info); line != want {
					t.Errorf("frame %d is %q, and in tshark %q", i+1, line, want)
				}
			}
		})
	}
}
