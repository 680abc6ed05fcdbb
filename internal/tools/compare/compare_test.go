package main

import (
	"encoding/xml"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// forgetfulBroker serves one MQTT subscriber and one publisher. It acknowledges
// every message, but does not forward the one with the given packet id.
func forgetfulBroker(t *testing.T, forget uint16) bench.Dialer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	subscribers := make(chan net.Conn, 1)
	serve := func(conn net.Conn) {
		defer conn.Close()
		for p, err := packets.ReadPacket(conn); err == nil; p, err = packets.ReadPacket(conn) {
			switch p := p.(type) {
			case *packets.ConnectPacket:
				_, _ = conn.Write([]byte{byte(mqttpacket.Connack) << 4, 2, 0, p.Validate()})
			case *packets.SubscribePacket:
				subscribers <- conn
				_ = (&packets.SubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Suback}, MessageID: p.MessageID, ReturnCodes: p.Qoss}).Write(conn)
			case *packets.PublishPacket:
				_, _ = conn.Write(mqttpacket.AppendAck(nil, mqttpacket.Puback, p.MessageID))
				if p.MessageID != forget {
					subscriber := <-subscribers
					_ = p.Write(subscriber)
					subscribers <- subscriber
				}
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return mqtt311.dialer(listener.Addr().String())
}

func TestALostMessageFailsTheLine(t *testing.T) {
	for forget, want := range map[uint16]string{0: "| measured |", 1500: "1 lost"} {
		load := newLoad()
		load.Messages, load.Timeout = 2*mqttWindow, 2*time.Second
		trial, err := bench.Prepare(t.Context(), forgetfulBroker(t, forget), load)
		if err != nil {
			t.Fatal(err)
		}
		run, err := trial.Run(t.Context())
		l := line{unit: perSecond, pipit: &figure{run.Rate(), errors.Join(err, trial.Close())}}
		if table := (report{lines: []line{l}}).markdown(); !strings.Contains(table, want) || (l.result() == failed) != (forget != 0) {
			t.Errorf("forgetting %d, want %q in:\n%s", forget, want, table)
		}
	}
}

func TestEachMQTTClientLoadsARealBroker(t *testing.T) {
	addrs := testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort, MQTTWS: testbroker.AnyPort}).Addrs()
	for client, address := range map[mqttClient]string{mqtt311: addrs.MQTT, mqtt5: addrs.MQTT, mqttOnWebSocket: addrs.MQTTWS} {
		load := newLoad()
		load.Messages = 5 * mqttWindow
		trial, err := bench.Prepare(t.Context(), client.dialer(address), load)
		if err != nil {
			t.Fatal(err)
		}
		run, err := trial.Run(t.Context())
		if err := errors.Join(err, trial.Close()); err != nil || int(run.Delivered) != load.Messages {
			t.Errorf("%+v: %d delivered, %v", client, run.Delivered, err)
		}
	}
}

func TestLinesAreJudged(t *testing.T) {
	broken := &figure{err: errors.New("broke")}
	of := func(v float64) *figure { return &figure{value: v} }
	for i, c := range []struct {
		line line
		want result
	}{
		{line{pipit: of(20), base: of(10), target: atLeast(2)}, met},
		{line{pipit: of(19), base: of(10), target: atLeast(2)}, missed},
		{line{pipit: of(1), base: of(10), target: atMost(0.1)}, met},
		{line{pipit: of(2001), target: atMost(2000)}, missed},
		{line{pipit: of(1), base: of(10)}, measured},
		{line{pipit: broken, target: atMost(2000)}, failed},
		{line{pipit: of(20), base: of(1), mosquitto: broken, target: atLeast(2)}, failed},
		{line{pipit: of(20), base: broken, target: atLeast(2)}, failed},
		{line{pipit: of(20), base: of(0), target: atLeast(2)}, failed},
	} {
		if got := c.line.result(); got != c.want {
			t.Errorf("case %d: %s, want %s", i, got, c.want)
		}
	}
}

func TestDelayIsSetAgainstTheBetterPeer(t *testing.T) {
	at := func(d time.Duration) delay { return delay{Result: bench.Result{P99: d * time.Millisecond}} }
	for want, outcomes := range map[string][]delay{"0.1 × NATS": {at(30), at(300), at(900)}, "0.2 × Mosquitto": {at(30), at(300), at(150)}} {
		if got := delayAgainstPeers("", target{}, outcomes, p99).showRatio(); got != want {
			t.Errorf("%q, want %q", got, want)
		}
	}
}

func TestFiguresHaveThreeDigits(t *testing.T) {
	got := []string{perSecond(999_600), perSecond(15_449), seconds(0.0000421), seconds(1400), percent(1.0 / 3), times(1234), byteSize(0)}
	if want := []string{"1 M/s", "15.4 k/s", "42.1 µs", "1400 s", "33.3%", "1230 ×", "0 B"}; !slices.Equal(got, want) {
		t.Fatalf("%q, want %q", got, want)
	}
}

func TestSavingReplacesOnlyTheTable(t *testing.T) {
	page := filepath.Join(t.TempDir(), "page.md")
	write := func(text string) {
		if err := os.WriteFile(page, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	r := report{lines: []line{{title: "a < b", unit: perSecond, pipit: &figure{value: 2e6}, nats: &figure{value: 1e6}}}}
	write("no markers")
	if err := r.save(page); err == nil {
		t.Fatal("saved to a page with no markers")
	}
	write("above\n" + beginMarker + "\nstale\n" + endMarker + "\nbelow\n")
	if err := errors.Join(r.save(page), r.save(page)); err != nil {
		t.Fatal(err)
	}
	saved, _ := os.ReadFile(page)
	if text := string(saved); !strings.HasPrefix(text, "above\n") || !strings.HasSuffix(text, "\nbelow\n") ||
		strings.Contains(text, "stale") || strings.Count(text, "| 2 M/s | 1 M/s |") != 1 {
		t.Fatal(text)
	}
	var svg struct {
		Bars []struct {
			Width float64 `xml:"width,attr"`
		} `xml:"g>rect"`
	}
	drawing, _ := os.ReadFile(filepath.Join(filepath.Dir(page), chartName))
	if err := xml.Unmarshal(drawing, &svg); err != nil || len(svg.Bars) != 2 || svg.Bars[0].Width != 2*svg.Bars[1].Width {
		t.Fatalf("bars %v, %v", svg.Bars, err)
	}
}

func TestThePageHasItsMarkersAndNamesEveryRow(t *testing.T) {
	before, after, err := readPage(filepath.Join(testenv.Root(), defaultPage))
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range allRows {
		if !strings.Contains(before+after, "| `"+r.name+"` |") {
			t.Errorf("%s does not describe the row %s", defaultPage, r.name)
		}
	}
}

func TestRowsAreSelectedByName(t *testing.T) {
	if rows, err := selectRows("loss, window"); err != nil || len(rows) != 2 || rows[1].name != "window" {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	if _, err := selectRows("lots"); err == nil || !strings.Contains(err.Error(), "fanout") {
		t.Fatal(err)
	}
}

func TestANetworkInUseIsRefused(t *testing.T) {
	if requireUnused([]net.Interface{{Name: "lo", Flags: net.FlagLoopback}}) != nil ||
		requireUnused([]net.Interface{{Name: "lo", Flags: net.FlagLoopback | net.FlagUp}}) == nil {
		t.Fatal("only a network with no device up is new")
	}
}

func FuzzLineSplitter(f *testing.F) {
	f.Add("a/b one\na/b two words\nunfinished")
	f.Fuzz(func(t *testing.T, output string) {
		split := func(r io.Reader) (payloads []string) {
			_, _ = io.Copy(&lineSplitter{handle: func(p []byte) { payloads = append(payloads, string(p)) }}, r)
			return payloads
		}
		output = output[:min(len(output), 1000)]
		whole, bytewise := split(strings.NewReader(output)), split(iotest.OneByteReader(strings.NewReader(output)))
		if !slices.Equal(whole, bytewise) || len(whole) != strings.Count(output, "\n") {
			t.Fatalf("%q at once, %q byte by byte", whole, bytewise)
		}
	})
}

func TestOnlyAFullGrantOrAFirstDeliveryIsAccepted(t *testing.T) {
	for packet, good := range map[string]bool{
		"\x20\x02\x00\x00": true, "\x20\x02\x00\x05": false,
		"\x90\x04\x00\x01\x01\x01": true, "\x90\x04\x00\x01\x01\x00": false, "\x90\x03\x00\x01\x80": false,
		"\x40\x02\x00\x01": true, "\x50\x02\x00\x01": false, "\x40\xff\xff\xff\xff": false,
		"\x32\x05\x00\x01t\x00\x01": true, "\x3a\x05\x00\x01t\x00\x01": false, "\x30\x03\x00\x01t": false, "\x32\x02\x00\x01": false,
	} {
		c := &mqttConn{version: mqttpacket.V311, handle: func([]byte) {}}
		for cut := range len(packet) {
			if taken, _, err := c.accept([]byte(packet[:cut]), false); taken != 0 || err != nil {
				t.Errorf("%q cut at %d: took %d, %v", packet, cut, taken, err)
			}
		}
		if taken, _, err := c.accept([]byte(packet), false); good != (err == nil && taken == len(packet)) {
			t.Errorf("%q: took %d, %v", packet, taken, err)
		}
	}
}

func FuzzMQTTFromABroker(f *testing.F) {
	f.Add([]byte("\x20\x02\x00\x00\x32\x07\x00\x01t\x00\x01hi\x90\x03\x00\x01\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		c := &mqttConn{version: mqttpacket.V311, handle: func([]byte) {}}
		if taken, _, _ := c.accept(data, false); taken > len(data) || len(c.out) > taken {
			t.Fatalf("took %d bytes, and answered %x", taken, c.out)
		}
	})
}
