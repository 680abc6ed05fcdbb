package websocket

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/gobwas/ws"
)

func TestOriginsAreWrittenAsBrowsersDo(t *testing.T) {
	for text, want := range map[string]string{
		"HTTP://Home.example:80/": "http://home.example", "https://a:443": "https://a", "http://a:443": "http://a:443",
		"http://a:8080": "http://a:8080", "http://[::1]:81": "http://[::1]:81", "capacitor://localhost": "capacitor://localhost", "file://": "file://",
		"": "", "*": "", "null": "", "localhost:8080": "", "https://*.example": "", "http://a/page": "", "http://u@a": "", "http://": "",
		"http://a,http://b": "", "http://a$(b)": "", "http://a\n": "", "ws://broker:9001": "ws://broker:9001",
	} {
		if got, err := ParseOrigin(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q and %v, want %q", text, got, err, want)
		}
	}
}

func frame(code ws.OpCode, final bool, payload string) []byte {
	return ws.MustCompileFrame(ws.MaskFrameWith(ws.NewFrame(code, final, []byte(payload)), [4]byte{1, 2, 3, 4}))
}

// decode returns the payload, and what the framer would answer.
func decode(input []byte, piece int) (payload, answer string, err error) {
	var f Framer
	var all, out bytes.Buffer
	for data := range slices.Chunk(bytes.Clone(input), piece) {
		data, err = f.Decode(data)
		if all.Write(data); err != nil {
			break
		}
	}
	f.Encode(&out, nil)
	return all.String(), out.String(), err
}

func TestFramesDecodeInPiecesOfAnySize(t *testing.T) {
	medium, long := strings.Repeat("m", 126), strings.Repeat("long!", 14_000)
	input := slices.Concat(frame(ws.OpBinary, false, "abc"), frame(ws.OpPing, true, "old"), frame(ws.OpContinuation, true, medium),
		frame(ws.OpPong, true, "x"), frame(ws.OpBinary, true, long), frame(ws.OpPing, true, "new"), frame(ws.OpClose, true, ""), frame(ws.OpBinary, true, "late"))
	for piece := 1; piece < 2*len(input); piece += 1 + piece/16 {
		if payload, answer, err := decode(input, piece); payload != "abc"+medium+long || answer != "\x8a\x03new" || !errors.Is(err, io.EOF) {
			t.Fatalf("in pieces of %d: %.20q, %q, %v", piece, payload, answer, err)
		}
	}
}

func TestFramesAllocateNothing(t *testing.T) {
	input := bytes.Repeat(frame(ws.OpBinary, true, "a short packet"), 100)
	f, data, out := new(Framer), make([]byte, len(input)), new(bytes.Buffer)
	if n := testing.AllocsPerRun(10, func() {
		payload, _ := f.Decode(data[:copy(data, input)])
		out.Reset()
		f.Encode(out, payload)
	}); n > 0 || out.Len() != 4+1400 {
		t.Errorf("%v allocations for %d bytes", n, out.Len())
	}
}

func TestBadFramesAreNamed(t *testing.T) {
	for want, input := range map[string][]byte{
		"text":                    frame(ws.OpText, true, ""),
		"reserved":                frame(3, true, ""),
		"unexpected continuation": frame(ws.OpContinuation, true, ""),
		"non-continuation":        slices.Concat(frame(ws.OpBinary, false, ""), frame(ws.OpBinary, true, "")),
		"not final":               frame(ws.OpPing, false, ""),
		"payload limit":           frame(ws.OpPing, true, strings.Repeat("x", 126)),
		"half a status":           frame(ws.OpClose, true, "\x03"),
		"status 1005":             frame(ws.OpClose, true, "\x03\xed"),
		"utf8":                    frame(ws.OpClose, true, "\x03\xe8\xff"),
		"rsv":                     []byte("\xc2\x80mask"),
		"significant bit":         []byte("\x82\xff\x80\x00\x00\x00\x00\x00\x00\x00mask"),
	} {
		if payload, _, err := decode(append(frame(ws.OpBinary, true, "good"), input...), 1024); payload != "good" || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %q and %v, want %s", payload, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(slices.Concat(frame(ws.OpBinary, false, "abc"), frame(ws.OpPing, true, "p"), frame(ws.OpContinuation, true, strings.Repeat("x", 200))), uint8(2))
	f.Fuzz(func(t *testing.T, input []byte, piece uint8) {
		payload, answer, err := decode(input, len(input)+1)
		if again, answerAgain, errAgain := decode(input, int(piece)+1); again != payload || answerAgain != answer || (err == nil) != (errAgain == nil) {
			t.Errorf("whole: %q, %q, %v; in pieces: %q, %q, %v", payload, answer, err, again, answerAgain, errAgain)
		}
	})
}

func FuzzUpgrade(f *testing.F) {
	f.Add("GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n" +
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Protocol: mqtt\r\nOrigin: http://a\r\n\r\n")
	config := Config{Subprotocols: []string{"mqtt"}, Origins: []string{"http://a"}}
	f.Fuzz(func(t *testing.T, request string) {
		var answer strings.Builder
		err := config.Upgrade(struct {
			io.Reader
			io.Writer
		}{strings.NewReader(request), &answer})
		if (err == nil) != strings.HasPrefix(answer.String(), "HTTP/1.1 101") {
			t.Errorf("answered %q with the error %v", &answer, err)
		}
	})
}
