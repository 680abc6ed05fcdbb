package commands

import (
	"bytes"
	"encoding/json"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/text"
)

// slowWriter records each write, and takes a while over it.
type slowWriter struct {
	writes []string
	delay  time.Duration
}

func (w *slowWriter) Write(p []byte) (int, error) {
	time.Sleep(w.delay)
	w.writes = append(w.writes, string(p))
	return len(p), nil
}

func printBurst(t *testing.T, p *printer, payloads ...string) {
	t.Helper()
	for i, payload := range payloads {
		if err := p.print(client.Message{Topic: "t", Payload: []byte(payload), More: i < len(payloads)-1}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestABurstIsOneWriteUnlessPersistent(t *testing.T) {
	for unbuffered, want := range map[bool][]string{false: {"t 1\nt 2\n"}, true: {"t 1\n", "t 2\n"}} {
		var out slowWriter
		printBurst(t, &printer{w: &out, format: appendPlain, unbuffered: unbuffered}, "1", "2")
		if !slices.Equal(out.writes, want) {
			t.Errorf("unbuffered %v: wrote %q", unbuffered, out.writes)
		}
	}
}

func TestNoWriteOfAFloodHoldsASlowReaderForLong(t *testing.T) {
	const readInASecond = 20_000
	var out slowWriter
	gathered := &gatherer{w: &out}
	printBurst(t, &printer{w: gathered, format: appendPlain}, slices.Repeat([]string{"21.4"}, 100_000)...)
	if err := gathered.flush(); err != nil {
		t.Fatal(err)
	}
	for _, write := range out.writes {
		if len(write) > readInASecond {
			t.Fatalf("one write had %d bytes", len(write))
		}
	}
}

func TestASlowReaderIsNotATimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		started := time.Now()
		p := &printer{w: &slowWriter{delay: time.Minute}, format: appendRaw, timeout: time.Second, quiet: time.NewTimer(time.Second)}
		printBurst(t, p, "1", "2")
		if fired := (<-p.quiet.C).Sub(started); fired != time.Minute+time.Second {
			t.Errorf("timed out after %s", fired)
		}
	})
}

func TestPrintingCostsNoAllocationAndBoundedMemory(t *testing.T) {
	p := &printer{w: io.Discard, format: appendPlain}
	m := client.Message{Topic: "temperature/küche", Payload: []byte("21.4 °C\n"), More: true}
	allocations := testing.AllocsPerRun(100_000, func() { _ = p.print(m) })
	if allocations != 0 || cap(p.pending) > 2*streamBuffer {
		t.Errorf("%v allocations a message, and a buffer of %d bytes", allocations, cap(p.pending))
	}
}

func TestJSONFormat(t *testing.T) {
	got := newJSONFormat()(nil, client.Message{Topic: "t", Payload: []byte("<\"\u202e"), Retained: true, Age: 1500 * time.Millisecond})
	if want := `{"topic":"t","payload":"<\"\u202e","retained":true,"age_seconds":1.5}` + "\n"; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzJSONKeepsEveryPayload(f *testing.F) {
	for _, payload := range []string{"", "\x1b\x7f\u009b\n", "\xff\x00"} {
		f.Add([]byte(payload))
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		line := bytes.TrimSuffix(newJSONFormat()(nil, client.Message{Topic: "t", Payload: payload}), []byte("\n"))
		var decoded jsonMessage
		err := json.Unmarshal(line, &decoded)
		got := decoded.Base64
		if decoded.Payload != nil {
			got = []byte(*decoded.Payload)
		}
		if err != nil || !bytes.Equal(got, payload) || text.Escape(string(line)) != string(line) {
			t.Errorf("%q became %q: %v", payload, line, err)
		}
	})
}
